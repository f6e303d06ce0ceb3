"""Searches under a filter that passes a random 50%, 1% or 0.01% of the ids, at equal recall.

  python benchs/filters.py photo-sift IVF1024_VLQ32,PQ16x4fs IVF1024,PQ16x4fsr

The recall is R@10 among the vectors that pass.
"""

import dataclasses
import math

import _common
import faiss
import numpy as np

from faiss_vlq._benchmark import OURS, FaissSearcher, compare, machine, markdown_table
from faiss_vlq._index.layers import innermost
from faiss_vlq._recall import Floats, Ids, Measure

SHARES = (0.5, 0.01, 0.0001)
STOCK = "FastScan"


class Filtered(FaissSearcher):
    def __init__(self, key: str, index: faiss.Index, passes: Ids) -> None:
        super().__init__(key, index)
        self.grid.pop("alpha", None)
        self._selector = faiss.IDSelectorBitmap(np.packbits(passes, bitorder="little"))

    def search(self, queries: Floats, k: int) -> Ids:
        params = faiss.SearchParametersIVF(nprobe=innermost(self.index).nprobe, sel=self._selector)
        return np.asarray(self.index.search(queries, k, params=params)[1])


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=300)
    parser.add_argument("ours", metavar="VLQ_KEY")
    parser.add_argument("stock", metavar="FASTSCAN_KEY", nargs="+")
    parser.add_argument("--recall", type=float, default=0.7, help="default: %(default)s")
    args = parser.parse_args()
    data = _common.load(args)
    indexes = _common.indexes_of(data)
    ours, stock = indexes.get(args.ours), {key: indexes.get(key) for key in args.stock}

    rows = []
    for share in SHARES:
        n = len(data.base)
        ids = np.sort(np.random.default_rng(0).choice(n, math.ceil(share * n), replace=False))
        passes = np.zeros(n, np.uint8)
        passes[ids] = 1
        nearest = dataclasses.replace(data, base=data.base[ids], groundtruth=None).neighbours
        families = {
            OURS: [Filtered(args.ours, ours, passes)],
            STOCK: [Filtered(key, index, passes) for key, index in stock.items()],
        }
        filtered = dataclasses.replace(data, groundtruth=ids[nearest])
        [result] = compare(filtered, families, Measure(1, 10), [args.recall], rounds=_common.ROUNDS)
        times = [result.time(family, args.recall) for family in families]
        highest = (max(e.highest_recall for e in result.indexes if e.family == f) for f in families)
        cells = (
            f"{time:,.1f} ({most:.2f})" if time < math.inf else f"- ({most:.2f})"
            for time, most in zip(times, highest, strict=True)
        )
        ratio = result.speedup(OURS, STOCK, args.recall)
        rows.append([f"{100 * share:g}%", *cells, f"{ratio:.2f}x" if ratio else "-"])
    print(markdown_table(["ids that pass", OURS, STOCK, "ratio"], rows))
    print(f"\nµs a query at R@10 {args.recall:g} (and the highest R@10); {machine()}")


if __name__ == "__main__":
    main()
