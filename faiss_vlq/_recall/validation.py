"""The queries that settings are chosen on, and what they say about other queries like them."""

import math

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall.exact import Floats, Ids, exact_neighbours
from faiss_vlq._recall.measure import Measure
from faiss_vlq._vector_files import Source

# In standard errors. Choosing among many settings favours a lucky one, so two would be too few.
_MARGIN = 3
_TIES = 8  # vectors past the last true neighbour that are compared with it again, in float64


class Validation:
    """Up to `count` of `queries`. Without any, base vectors stand in, and may not find themselves.

    `nearest` holds at least `depth` exact neighbours of each query, if the base has so many.
    """

    def __init__(
        self,
        base: Source,
        queries: Source | None,
        metric: str,
        measure: Measure,
        count: int,
        depth: int = 0,
    ) -> None:
        self.measure, self._base, self._metric = measure, base, metric
        source, most = (base, base.n // 3) if queries is None else (queries, queries.n)
        rows = np.sort(np.random.default_rng(0).choice(source.n, min(count, most), replace=False))
        self.queries = source.take(rows)
        if metric != "l2" and (directed := self.queries.any(axis=1)).any():
            self.queries, rows = self.queries[directed], rows[directed]  # a zero has no nearest
        self.held_out = rows if queries is None else rows[:0]
        self.nearest = self._find_nearest(max(depth, measure.neighbours + _TIES))
        self._accepted = self._with_ties(self.nearest[:, : measure.neighbours + _TIES])

    @property
    def k(self) -> int:
        """How many results to ask for: one more if a query may find itself."""
        return self.measure.k + bool(len(self.held_out))

    def recalls(self, found: Ids) -> NDArray[np.float64]:
        """Each query's recall, by all the results given."""
        found = self._without_self(found)
        return Measure(self.measure.neighbours, found.shape[1]).by_query(found, self._accepted)

    def assured_recall(self, found: Ids) -> float:
        """The recall less a margin for chance, which unseen queries can be expected to reach."""
        recalls = self.recalls(found)
        return float(recalls.mean() - _MARGIN * recalls.std() / math.sqrt(len(recalls)))

    def training_set(self, learn: Source, size: int) -> Floats:
        """Up to `size` vectors of `learn`, and none that stands in for a query."""
        if learn is not self._base or not len(self.held_out):
            return learn.sample(size)
        count = min(size + len(self.held_out), learn.n)
        rows = np.random.default_rng(1).choice(learn.n, count, replace=False)
        return learn.take(np.sort(rows[~np.isin(rows, self.held_out)][:size]))

    def _without_self(self, ids: Ids) -> Ids:
        """Each row less its own query or, where that is absent, less its last id."""
        if not len(self.held_out):
            return ids
        self_last = np.argsort(ids == self.held_out[:, None], axis=1, kind="stable")
        return np.take_along_axis(ids, self_last[:, :-1], axis=1)

    def _find_nearest(self, depth: int) -> Ids:
        queries, n = self._prepared(self.queries.copy()), self._base.n
        batches = (self._prepared(batch) for _, batch in self._base.batches(range(n)))
        metric = faiss.METRIC_INNER_PRODUCT if self._metric == "ip" else faiss.METRIC_L2
        return self._without_self(exact_neighbours(queries, batches, min(depth + 1, n), metric))

    def _with_ties(self, candidates: Ids) -> Ids:
        """-1 in place of those that are farther than the last true neighbour."""
        queries = self._prepared(self.queries.copy()).astype(np.float64)
        rows, places = np.unique(candidates, return_inverse=True)
        vectors = self._prepared(self._base.take(rows.astype(np.int64)))
        distances = np.empty(candidates.shape)
        for rank, column in enumerate(places.reshape(candidates.shape).T):
            x = vectors[column]
            distances[:, rank] = (-queries * x if self._metric == "ip" else (queries - x) ** 2).sum(
                1
            )
        last = np.sort(distances, axis=1)[:, self.measure.neighbours - 1, None]
        return np.where(distances <= last, candidates, -1)

    def _prepared(self, x: Floats) -> Floats:
        """For cosine, vectors that L2 ranks alike. A zero is put at right angles to all others."""
        if self._metric != "cosine":
            return x
        faiss.normalize_L2(x)
        return np.column_stack([x, ~x.any(axis=1)])
