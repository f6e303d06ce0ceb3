"""The queries that candidates are judged on, and their true nearest neighbours."""

import math
import time

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._benchmark import exact_neighbours, microseconds
from faiss_vlq._benchmark.recall import Floats, Ids
from faiss_vlq._vector_files import Source

Hits = NDArray[np.bool_]  # by query

TOLERANCE = 0.02  # of recall, between these queries and others like them
_TIMED_QUERIES = 400
_RIVALS = 8  # nearest vectors a query that are compared again in float64


def queries_needed(recall: float) -> int:
    """Enough that TOLERANCE is three standard errors, or near a recall of 0.5, two and a half."""
    return min(max(round(recall * (1 - recall) * (3 / TOLERANCE) ** 2), 1000), 4000)


class Validation:
    """Without `queries`, base vectors stand in for them, and may not answer themselves."""

    def __init__(
        self, base: Source, queries: Source | None, metric: str, k: int, recall: float
    ) -> None:
        self.k, self.recall, self._metric = k, recall, metric
        rng = np.random.default_rng(0)
        source, most = (base, base.n // 3) if queries is None else (queries, queries.n)
        rows = np.sort(rng.choice(source.n, min(queries_needed(recall), most), replace=False))
        order = rng.permutation(len(rows))  # so that the first few, which are timed, are typical
        self.queries = source.take(rows)[order]
        self.held_out = rows[order] if queries is None else rows[:0]
        self._nearest = self._find_nearest(base)

    @property
    def margin(self) -> float:
        """Two standard errors of a recall measured near the one asked for."""
        n = len(self.queries)
        return 2 * math.sqrt(max(self.recall * (1 - self.recall), 1 / n) / n)

    def hits(self, index: faiss.Index, k: int | None = None, rows: Ids | None = None) -> Hits:
        """Whether each query, or each of `rows`, finds a nearest vector among k results."""
        which = slice(None) if rows is None else rows
        room = (k or self.k) + bool(len(self.held_out))
        found = self._without_self(index.search(self.queries[which], room)[1], which)
        return np.asarray((found[:, :, None] == self._nearest[which, None]).any(axis=(1, 2)))

    def microseconds(self, index: faiss.Index) -> float:
        """Processor time, so that other programs hardly sway the choice."""
        return microseconds(index, self.queries[:_TIMED_QUERIES], self.k, 1, time.thread_time)

    def _without_self(self, ids: Ids, which: Ids | slice = slice(None)) -> Ids:
        """Each row less its own query or, where that is absent, less its last id."""
        if not len(self.held_out):
            return ids
        self_last = np.argsort(ids == self.held_out[which, None], axis=1, kind="stable")
        return np.take_along_axis(ids, self_last[:, :-1], axis=1)

    def _find_nearest(self, base: Source) -> Ids:
        """For each query, the ids that tie for nearest, among fillers that repeat one of them."""
        queries = self._prepared(self.queries.copy())
        batches = (self._prepared(batch) for _, batch in base.batches(range(base.n)))
        metric = faiss.METRIC_INNER_PRODUCT if self._metric == "ip" else faiss.METRIC_L2
        candidates = self._without_self(exact_neighbours(queries, batches, _RIVALS, metric))

        rows, places = np.unique(candidates, return_inverse=True)
        vectors = self._prepared(base.take(rows.astype(np.int64)))
        columns = places.reshape(candidates.shape).T
        distances = np.column_stack([self._distances(queries, vectors[i]) for i in columns])
        first = np.take_along_axis(candidates, distances.argmin(axis=1)[:, None], axis=1)
        return np.where(distances == distances.min(axis=1)[:, None], candidates, first)

    def _distances(self, queries: Floats, vectors: Floats) -> NDArray[np.float64]:
        wide = queries.astype(np.float64)
        terms = -wide * vectors if self._metric == "ip" else (wide - vectors) ** 2
        return np.asarray(terms.sum(axis=1))

    def _prepared(self, x: Floats) -> Floats:
        if self._metric == "cosine":
            faiss.normalize_L2(x)
        return x
