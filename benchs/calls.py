"""One query at a time against a batch, and one thread against two."""

import math
import time
from collections.abc import Callable

import faiss
from _speed import options

from faiss_vlq._benchmark import Dataset, markdown_table, measure, threads

Case = tuple[int, int, Callable[[], object]]  # threads, vectors, the call


def microseconds(cases: list[Case]) -> list[float]:
    """For each vector. The cases take turns, so that a slow spell cannot favour one."""
    best = [math.inf] * len(cases)
    for _ in range(5):
        for i, (count, vectors, call) in enumerate(cases):
            with threads(count):
                start = time.perf_counter()
                call()
                best[i] = min(best[i], (time.perf_counter() - start) / vectors * 1e6)
    return best


def column(index: faiss.Index, data: Dataset, nprobe: int, k: int) -> dict[str, str]:
    recall = measure(index, data, k, {"nprobe": nprobe}).recall
    queries, vectors = data.queries[:2000], next(data.batches())[:20_000]
    singles = [query[None] for query in queries]
    empty, full = faiss.clone_index(index), faiss.clone_index(index)

    def add() -> None:
        empty.reset()
        empty.add(vectors)

    def add_singles_to_empty() -> None:
        empty.reset()
        for vector in singles:
            empty.add(vector)

    cases: dict[str, Case] = {
        "search in a batch": (1, len(queries), lambda: index.search(queries, k)),
        "search one at a time": (1, len(queries), lambda: [index.search(q, k) for q in singles]),
        "search on two threads": (2, len(queries), lambda: index.search(queries, k)),
        "add in a batch": (1, len(vectors), add),
        "add one at a time, to an empty index": (1, len(singles), add_singles_to_empty),
        "add one at a time, to the full one": (1, len(singles), lambda: [*map(full.add, singles)]),
        "add on two threads": (2, len(vectors), add),
    }
    times = zip(cases, microseconds(list(cases.values())), strict=True)
    return {f"R@{k}": f"{recall:.3f}"} | {name: f"{each:.1f}" for name, each in times}


def main() -> None:
    parser = options.parser(__doc__)
    parser.add_argument("--nprobe", type=int, default=8)
    parser.add_argument("--at", type=int, default=10, help="k of R@k")
    args = parser.parse_args()
    data = options.dataset(args)
    indexes = options.indexes(args, data, args.keys)
    columns = [column(index, data, args.nprobe, args.at) for index in indexes.values()]
    rows = [[name, *(each[name] for each in columns)] for name in columns[0]]
    print(markdown_table(["us a vector", *indexes], rows))


if __name__ == "__main__":
    main()
