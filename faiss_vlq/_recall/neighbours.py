"""The exact neighbours of some queries in a file, with their distances in float64."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall.copies import Doubles
from faiss_vlq._recall.exact import Floats, exact_neighbours
from faiss_vlq._vector_files import Source

Rows = NDArray[np.int64]
Marks = NDArray[np.bool_]

_VALUES_AT_A_TIME = 1 << 20


def comparable(x: Floats, metric: str) -> Floats:
    """For cosine, vectors that L2 ranks alike. A zero is put at right angles to all others."""
    if metric != "cosine":
        return x
    unit = x.copy()
    faiss.normalize_L2(unit)
    return np.column_stack([unit, ~unit.any(axis=1)])


@dataclass(frozen=True)
class Neighbours:
    """One row for each query. Where `rows` has -1, the others are infinite."""

    rows: Rows
    costs: Doubles  # by the metric; lower is nearer
    squares: Doubles  # squared Euclidean distances, whatever the metric

    def of(self, queries: Rows) -> "Neighbours":
        return Neighbours(self.rows[queries], self.costs[queries], self.squares[queries])

    def without(self, unwanted: Marks) -> "Neighbours":
        return Neighbours(
            np.where(unwanted, -1, self.rows),
            np.where(unwanted, np.inf, self.costs),
            np.where(unwanted, np.inf, self.squares),
        )

    def best(self, count: int) -> Rows:
        """The nearest `count`, and any that tie with the last of them; -1 fills up."""
        order = np.argsort(self.costs, axis=1, kind="stable")
        rows, costs = (np.take_along_axis(x, order, axis=1) for x in (self.rows, self.costs))
        is_best = costs <= costs[:, :count].max(axis=1, keepdims=True)
        return np.where(is_best, rows, -1)[:, is_best.any(axis=0)]


def find_neighbours(
    base: Source,
    queries: Floats,
    metric: str,
    depth: int,
    skips: Callable[[Rows, Floats], Marks] | None = None,
) -> tuple[Neighbours, Rows]:
    """Each query's nearest `depth` rows, and the rows that were left out.

    `queries` are `comparable`. `skips` is given row numbers and their comparable vectors.
    """
    left_out = [np.empty(0, np.int64)]

    def batches() -> Iterator[Floats]:
        for start, batch in base.batches(range(base.n)):
            batch = comparable(batch, metric)
            if skips:
                rows = np.arange(start, start + len(batch))
                skipped = skips(rows, batch)
                left_out.append(rows[skipped])
                batch = batch[~skipped]
            if len(batch):
                yield batch

    kind = faiss.METRIC_INNER_PRODUCT if metric == "ip" else faiss.METRIC_L2
    places = exact_neighbours(queries, batches(), min(depth, base.n), kind).astype(np.int64)
    gaps = np.concatenate(left_out)
    rows = places + np.searchsorted(gaps - np.arange(len(gaps)), places, "right")
    return _measured(base, queries, metric, np.where(places < 0, -1, rows)), gaps


def _measured(base: Source, queries: Floats, metric: str, rows: Rows) -> Neighbours:
    """It reads the rows in ascending order, which is one pass over any file."""
    costs, squares = np.full(rows.size, np.inf), np.full(rows.size, np.inf)
    pairs = np.argsort(rows, axis=None)
    sorted_rows = rows.ravel()[pairs]
    distinct = np.unique(sorted_rows[sorted_rows >= 0])
    step = max(_VALUES_AT_A_TIME // base.d, 1)
    for first in range(0, len(distinct), base.batch_rows):
        taken = distinct[first : first + base.batch_rows]
        vectors = comparable(base.take(taken), metric)
        begin, end = np.searchsorted(sorted_rows, [taken[0], taken[-1] + 1])
        for start in range(begin, end, step):
            some = pairs[start : min(start + step, end)]
            x = vectors[np.searchsorted(taken, rows.ravel()[some])]
            y = queries[some // rows.shape[1]].astype(np.float64)
            squares[some] = np.einsum("ij,ij->i", y - x, y - x)
            costs[some] = -np.einsum("ij,ij->i", y, x) if metric == "ip" else squares[some]
    return Neighbours(rows, costs.reshape(rows.shape), squares.reshape(rows.shape))
