"""With exact re-ranking: VLQ and FastScan under RFlat, and ScaNN, at equal 10-recall@10.

All hold the float vectors beside their codes. ScaNN is measured if it is installed.
"""

import argparse
import functools
import importlib.util
import math
import time
from collections.abc import Callable, Iterator

import faiss
import numpy as np
from _speed import options
from _speed.crossings import crossings

from faiss_vlq._benchmark import (
    Dataset,
    Point,
    intersection_recall,
    markdown_table,
    set_parameters,
    threads,
    time_at_recall,
)
from faiss_vlq._benchmark.recall import Floats, Ids

K, RECALLS = 10, (0.9, 0.95)
SHORTLISTS = (30, 50, 100, 200, 400)
Search = Callable[[Floats, dict[str, float]], Ids]


def refined(index: faiss.Index, flat: faiss.Index) -> Search:
    """What the factory's RFlat suffix builds, but sharing one copy of the vectors."""
    wrapper = faiss.IndexRefine(index, flat)

    def search(queries: Floats, parameters: dict[str, float]) -> Ids:
        wrapper.k_factor = parameters["shortlist"] / K
        set_parameters(index, {n: v for n, v in parameters.items() if n != "shortlist"})
        return np.asarray(wrapper.search(queries, K)[1])

    return search


def scann_search(data: Dataset, base: Floats, leaves: int, block: int) -> Search:
    """`block` dimensions take 4 bits. ScaNN recommends 2, and its threshold for products alone."""
    import scann

    l2 = data.faiss_metric == faiss.METRIC_L2
    searcher = (
        scann.scann_ops_pybind.builder(base, K, "squared_l2" if l2 else "dot_product")
        .tree(leaves, 1, training_sample_size=200_000)
        .score_ah(block, anisotropic_quantization_threshold=math.nan if l2 else 0.2)
        .reorder(K)
        .build()
    )

    def search(queries: Floats, parameters: dict[str, float]) -> Ids:
        shortlist, nprobe = int(parameters["shortlist"]), int(parameters["nprobe"])
        return np.asarray(searcher.search_batched(queries, K, shortlist, nprobe)[0], np.int64)

    return search


def contenders(args: argparse.Namespace, data: Dataset) -> Iterator[tuple[str, Search]]:
    base = np.vstack(list(data.batches()))
    flat = faiss.IndexFlat(data.d, data.faiss_metric)
    flat.add(base)
    for key, index in options.indexes(args, data, args.keys + args.stock).items():
        yield f"{key},RFlat", refined(index, flat)
    if importlib.util.find_spec("scann"):
        for block in args.blocks:
            name = f"ScaNN, {args.leaves} leaves, {data.d // block // 2} bytes"
            yield name, scann_search(data, base, args.leaves, block)


def find_points(name: str, search: Search, data: Dataset) -> list[Point]:
    def point(settings: dict[str, float], nprobe: int) -> Point:
        parameters = settings | {"nprobe": nprobe}
        recall = intersection_recall(search(data.queries, parameters), data.neighbours, K)
        return Point(parameters, recall, math.nan)

    alphas = [{"alpha": 0.25}, {"alpha": 0.5}] if "VLQ" in name else [{}]
    variants = [alpha | {"shortlist": size} for alpha in alphas for size in SHORTLISTS]
    return [p for v in variants for p in crossings(functools.partial(point, v), RECALLS)]


def report(searches: dict[str, Search], curves: dict[str, list[Point]], queries: Floats) -> None:
    with threads(1):
        for _ in range(3):
            for name, points in curves.items():
                for point in points:
                    start = time.perf_counter()
                    searches[name](queries, point.parameters)
                    now = (time.perf_counter() - start) / len(queries) * 1e6
                    point.microseconds = min(now, point.microseconds)
    rows = [
        [name, *(f"{time_at_recall([points], recall):.0f}" for recall in RECALLS)]
        for name, points in curves.items()
    ]
    print(markdown_table(["index", *(f"us at {recall}" for recall in RECALLS)], rows))


def arguments() -> argparse.Namespace:
    parser = options.parser(__doc__)
    parser.add_argument("--stock", nargs="+", default=[], help="factory strings of stock indexes")
    parser.add_argument("--leaves", type=int, default=2000, help="of ScaNN's tree")
    parser.add_argument("--blocks", type=int, nargs="+", default=[2, 4], help="ScaNN's block sizes")
    return parser.parse_args()


def main() -> None:
    args = arguments()
    data = options.dataset(args)
    searches = dict(contenders(args, data))
    curves = {name: find_points(name, search, data) for name, search in searches.items()}
    report(searches, curves, data.queries[:1000])


if __name__ == "__main__":
    main()
