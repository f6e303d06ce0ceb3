"""One query a call, at equal 10-recall@10. At high dimension, a query's fixed costs then decide.

python benchs/lone_queries.py synthetic-3072 IVF128_VLQ16,PQ768x4fs IVF128,PQ768x4fs --metric ip
"""

import _common

from faiss_vlq._benchmark import OURS, FaissSearcher, Timer, compare
from faiss_vlq._recall import Measure


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=200)
    parser.add_argument("keys", nargs="+", metavar="KEY", help="VLQ and stock factory strings")
    parser.add_argument("--recalls", type=float, nargs="+", help="default: what a peer reaches")
    args = parser.parse_args()
    data = _common.load(args)
    indexes = _common.indexes_of(data)

    families: dict[str, list[FaissSearcher]] = {OURS: [], "Faiss": []}
    for key in args.keys:
        families[OURS if "VLQ" in key else "Faiss"].append(FaissSearcher(key, indexes.get(key)))
    if not all(families.values()):
        parser.error("name at least one VLQ index and one stock index")
    [result] = compare(
        data, families, Measure(10, 10), args.recalls, [Timer(alone=True)], _common.ROUNDS
    )
    print(f"{result.table()}\n\n{result.machine}")


if __name__ == "__main__":
    main()
