"""Whether target_recall holds, and what it costs, for each k, filter and target.

  python benchs/recall.py text-minilm --metric ip

It measures two indexes with the cells and first code that `build` chooses: one for all the vectors,
and one that was made for a tenth of them and has grown. An entry of the table is the k-recall@k of
unseen queries and, in brackets, the time over that of the fastest fixed nprobe and alpha that reach
the target on those queries. Each time is the median of three runs over up to 300 of them.
"""

import dataclasses
import functools
import statistics
import time
from collections.abc import Iterator
from typing import Any

import _common
import faiss
import numpy as np

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._benchmark import Dataset, machine, markdown_table
from faiss_vlq._jobs.build.factory_choice import choose_factory
from faiss_vlq._recall import Floats, Ids, exact_neighbours
from faiss_vlq._sweep.timing import threads

TARGETS = (0.8, 0.9, 0.95)
QUERIES = {1: 2000, 10: 1000, 100: 300, 1000: 100}  # for each k
TIMED_QUERIES = 300
SHARES = {"10%": 0.1, "1%": 0.01, "0.1%": 0.001}
TOPICS = 50
ALPHAS = (1 / 8, 1 / 4, 1 / 2)
GROWTH, TRAINING_VECTORS = 10, 100_000


def built(data: Dataset, key: str, known: int) -> faiss.Index:
    """All the vectors, in an index that was trained on some of the first `known`."""
    path = _common.cache_of(data) / f"{key}.from-{known}.{data.metric}"
    if not path.exists():
        index = faiss.index_factory(data.d, key, data.faiss_metric)
        index.train(data.prepared(np.array(data.base[: min(known, TRAINING_VECTORS)], np.float32)))
        for batch in data.batches():
            index.add(batch)
        path.parent.mkdir(exist_ok=True)
        faiss.write_index(index, str(path))
    return faiss.read_index(str(path))


def filters(data: Dataset) -> Iterator[tuple[str, Ids]]:
    """The ids that pass each."""
    n, random = len(data.base), np.random.default_rng(0)
    yield "all", np.arange(n)
    for name, share in SHARES.items():
        yield name, np.flatnonzero(random.random(n) < share)
    # The k-means cluster that is farthest from the queries' mean.
    kmeans = faiss.Kmeans(data.d, TOPICS, niter=5)
    kmeans.train(data.prepared(np.array(data.base[: 200 * TOPICS], np.float32)))
    topics = np.concatenate([kmeans.assign(batch)[1] for batch in data.batches()])
    farthest = np.linalg.norm(kmeans.centroids - data.queries.mean(axis=0), axis=1).argmax()
    yield "a far topic", np.flatnonzero(topics == farthest)


def nearest_among(data: Dataset, name: str, ids: Ids, k: int) -> Ids:
    path = _common.cache_of(data) / f"nearest.{name}.{k}.{data.metric}.npy"
    if not path.exists():
        passing = dataclasses.replace(data, base=data.base[ids])
        rows = exact_neighbours(data.queries[: QUERIES[k]], passing.batches(), k, data.faiss_metric)
        np.save(path, ids[rows[:, : len(ids)]])
    return np.asarray(np.load(path))


@dataclasses.dataclass
class Case:
    index: faiss.Index
    queries: Floats
    k: int
    truth: Ids  # fewer than k a query, if so few pass
    selector: faiss.IDSelector | None

    def search(self, count: int, **settings: Any) -> tuple[Ids, float]:
        params = SearchParametersIVFVLQ(sel=self.selector, **settings)
        start = time.thread_time()
        found = self.index.search(self.queries[:count], self.k, params=params)[1]
        return found, (time.thread_time() - start) / len(found)

    def recall(self, **settings: Any) -> float:
        found = self.search(len(self.truth), **settings)[0]
        hits = [len(np.intersect1d(a, b)) for a, b in zip(found, self.truth, strict=True)]
        return float(np.mean(hits) / self.truth.shape[1])

    def seconds(self, **settings: Any) -> float:
        count = min(TIMED_QUERIES, len(self.truth))
        return statistics.median(self.search(count, **settings)[1] for _ in range(3))

    def fixed_seconds(self, alpha: float) -> list[float]:
        """For each target, between the nprobes on either side; infinite if none reaches it."""
        nprobes = np.unique(np.geomspace(1, self.index.nlist, 16).round()).astype(int).tolist()
        recall = functools.cache(lambda nprobe: self.recall(nprobe=nprobe, alpha=alpha))
        seconds = functools.cache(lambda n: self.seconds(nprobe=n, alpha=alpha))
        times = []
        for target in TARGETS:
            at = next((i for i, nprobe in enumerate(nprobes) if recall(nprobe) >= target), None)
            if at is None:
                times.append(np.inf)
                continue
            sides = nprobes[max(at - 1, 0) : at + 1]
            times.append(np.interp(target, [*map(recall, sides)], [*map(seconds, sides)]).item())
        return times


def entries(case: Case, timed: bool) -> list[str]:
    texts = [f"{case.recall(target_recall=target):.3f}" for target in TARGETS]
    if not timed:
        return texts
    alphas = ALPHAS if case.selector is None else (1,)  # a filter scans all regions of its cells
    fixed = np.min([case.fixed_seconds(alpha) for alpha in alphas], axis=0)
    for i, target in enumerate(TARGETS):
        if fixed[i] < np.inf:
            texts[i] += f" ({case.seconds(target_recall=target) / fixed[i]:.1f}x)"
    return texts


def main() -> None:
    parser = _common.dataset_parser(__doc__, queries=max(QUERIES.values()))
    parser.add_argument("--sq-bits", type=int, default=6, help="default: %(default)s")
    parser.add_argument("--untimed", action="store_true", help="measure recall alone")
    parser.add_argument("-k", type=int, nargs="+", choices=QUERIES, default=list(QUERIES))
    args = parser.parse_args()
    data = _common.load(args)
    n = len(data.base)
    keys = {size: choose_factory(size, data.d, sq_bits=args.sq_bits) for size in (n, n // GROWTH)}
    indexes = [built(data, key, size) for size, key in keys.items()]

    rows = []
    for name, ids in filters(data):
        bitmap = np.packbits(np.isin(np.arange(n), ids), bitorder="little")
        selector = faiss.IDSelectorBitmap(bitmap) if len(ids) < n else None
        for k in args.k:
            truth, row = nearest_among(data, name, ids, k), [name, f"{k:,}"]
            with threads(1):
                for index in indexes:
                    row += entries(Case(index, data.queries, k, truth, selector), not args.untimed)
            rows.append(row)
    columns = [f"{state}{target}" for state in ("", "grown, ") for target in TARGETS]
    print(markdown_table(["ids that pass", "k", *columns], rows))
    print(f"\n{data.name}, {data.metric}: {' and '.join(keys.values())}; {machine()}")


if __name__ == "__main__":
    main()
