"""Speed at equal recall, against the best stock IVFPQ and FastScan of the same PQ size.

Each side gets its fastest index and settings for 90, 95 and 99% of the highest recall that the
stock family reaches. The figure is the geometric mean of the three ratios, on one thread.
Set FAISS_SIMD_LEVEL=AVX2 to hold both sides to AVX2.
"""

import functools
import math
from collections.abc import Iterable, Sequence

import faiss
from _speed import options
from _speed.crossings import ALPHAS, NPROBES, crossings

from faiss_vlq._benchmark import (
    Dataset,
    Point,
    add_times,
    markdown_table,
    measure,
    peer_keys,
    time_at_recall,
)
from faiss_vlq._benchmark.frontier import SHARES

Indexes = dict[str, faiss.Index]
Curves = dict[str, list[Point]]


def find_points(
    data: Dataset, k: int, ours: Indexes, families: dict[str, Indexes]
) -> tuple[dict[str, list[float]], Curves]:
    """The recalls to compare at for each family, and each index's points around them."""

    @functools.cache
    def point(index: faiss.Index, alpha: float | None, nprobe: int) -> Point:
        return measure(index, data, k, {"nprobe": nprobe} | ({"alpha": alpha} if alpha else {}))

    def around(index: faiss.Index, alpha: float | None, recalls: Sequence[float]) -> list[Point]:
        return crossings(lambda nprobe: point(index, alpha, nprobe), recalls)

    targets = {}
    curves: Curves = {}
    for family, peers in families.items():
        highest = max(point(index, None, NPROBES[-1]).recall for index in peers.values())
        targets[family] = [share * highest for share in SHARES]
        curves |= {key: around(index, None, targets[family]) for key, index in peers.items()}
    recalls = [recall for each in targets.values() for recall in each]
    for key, index in ours.items():
        curves[key] = [point for alpha in ALPHAS for point in around(index, alpha, recalls)]
    return targets, curves


def fastest(curves: Curves, keys: Iterable[str], recall: float) -> tuple[float, str]:
    return min((time_at_recall([curves[key]], recall), key) for key in keys)


def compare(k: int, recalls: Sequence[float], curves: Curves, ours: Indexes, peers: Indexes) -> str:
    def ratio(keys: Iterable[str]) -> str:
        each = [fastest(curves, peers, r)[0] / fastest(curves, keys, r)[0] for r in recalls]
        return f"{math.prod(each) ** (1 / len(each)):.2f}x"

    rows = []
    for recall in recalls:
        (slow, theirs), (fast, mine) = fastest(curves, peers, recall), fastest(curves, ours, recall)
        rows.append([theirs, mine, f"{recall:.3f}", f"{slow:.1f}", f"{fast:.1f}"])
    table = markdown_table(["stock", "VLQ", f"R@{k}", "stock us", "VLQ us"], rows, text_columns=2)
    alone = "; ".join(f"{key} {ratio([key])}" for key in ours)
    return f"{ratio(ours)}\n{table}\nEach alone: {alone}"


def recall_at_1(index: faiss.Index, data: Dataset) -> float:
    """With a sixteenth of the cells probed, and VLQ at its default alpha."""
    return measure(index, data, 1, {"nprobe": faiss.extract_index_ivf(index).nlist // 16}).recall


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("--bytes", type=int, default=8, help="PQ bytes a vector")
    parser.add_argument("--at", type=int, nargs="+", default=[10, 100], help="k of R@k")
    parser.add_argument("--against", nargs="+", default=["IVFPQ", "FastScan"], help="families")
    args = parser.parse_args()
    data = options.dataset(args)
    keys = peer_keys(len(data.base), data.d, args.bytes, data.faiss_metric)
    ours = options.indexes(args, data, args.keys)
    families = {family: options.indexes(args, data, keys[family]) for family in args.against}
    everyone = functools.reduce(dict.__or__, families.values(), ours)

    rows = [[key, f"{recall_at_1(index, data):.3f}"] for key, index in everyone.items()]
    print(markdown_table(["index", "R@1"], rows), flush=True)
    for k in args.at:
        targets, curves = find_points(data, k, ours, families)
        add_times([(everyone[key], curves[key]) for key in curves], data.queries[:1000], k)
        for family, peers in families.items():
            print(f"\nR@{k} against {family}:", compare(k, targets[family], curves, ours, peers))


if __name__ == "__main__":
    main()
