"""Whether `tune`, and `build` with no options, keep their promises on queries that they never saw.

  python benchs/tuning.py text-minilm 1,10,0.9,32 10,10,0.95,240 build --metric ip

A goal is NEIGHBOURS,K,RECALL,BYTES, or `build`. Both hold base vectors out to stand in for queries,
unless --give-queries hands half of the data set's to `tune`. The rest judge the result.
"""

import dataclasses
import tempfile
from functools import partial
from pathlib import Path

import _common

import faiss_vlq
from faiss_vlq._benchmark import markdown_table
from faiss_vlq._index.layers import innermost
from faiss_vlq._recall import Measure


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=8000)
    parser.add_argument("goals", nargs="+", metavar="GOAL")
    parser.add_argument("--give-queries", action="store_true", help="if they differ from the base")
    args = parser.parse_args()
    data, given = _common.load(args), None
    if args.give_queries:
        half = len(data.query) // 2
        given = data.query[:half]
        data = dataclasses.replace(
            data, query=data.query[half:], groundtruth=data.neighbours[half:]
        )

    rows = []
    for goal in args.goals:
        with tempfile.TemporaryDirectory() as folder:
            if goal == "build":
                measure, recall, size = Measure(10, 10), "0.9", "`build`"
                make = faiss_vlq.build_index
            else:
                neighbours, k, recall, size = goal.split(",")
                measure = Measure(int(neighbours), int(k))
                wanted = {"neighbours": int(neighbours), "at": int(k), "code_bytes": int(size)}
                make = partial(faiss_vlq.tune, recall=float(recall), queries=given, **wanted)  # type: ignore[arg-type]
            index = make(data.base, Path(folder, "index"), metric=data.metric, verbose=True)
        ivf = innermost(index)
        key = f"IVF{ivf.nlist}_VLQ{ivf.nedge},PQ{ivf.m}"
        key += "x4fs" if ivf.nbits == 4 else ""
        key += f"+SQ{ivf.sq_bits}" if ivf.sq_bits else ""
        unseen = measure(index.search(data.queries, measure.k)[1], data.neighbours)
        rows.append([data.name, f"{measure} {recall}", size, f"`{key}`", f"{unseen:.3f}"])
    print(markdown_table(["data", "goal", "bytes", "chosen", "on unseen queries"], rows, 4))


if __name__ == "__main__":
    main()
