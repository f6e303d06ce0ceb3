"""The queries that settings are chosen on, and what they say about other queries like them."""

import math

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall.copies import group_of_copies, squared_distances
from faiss_vlq._recall.exact import Floats, Ids
from faiss_vlq._recall.measure import Measure
from faiss_vlq._recall.neighbours import Marks, Neighbours, Rows, comparable, find_neighbours
from faiss_vlq._vector_files import Source

MOST_TRAINING_QUERIES = 20_000

# In standard errors. Choosing among many settings favours a lucky one, so two would be too few.
_MARGIN = 3
_SPARE = 64  # rows past the true neighbours, for ties and copies
_ENOUGH_TRAINING_QUERIES = 2000
_RANDOM_ROWS = 500  # that show how far apart rows usually are
_DRAWS = 8  # rows read for each that is wanted, as many may be zero


class Validation:
    """Up to `count` of `queries`, or else rows of `base` that stand in for them. None is zero.

    Some of the queries are set aside as `training_queries`, for the model to be fitted to.

    Rows that stand in are `held_out` of training, and may not find themselves. Their `copies`, near
    ones too, must be left out of an index while it is measured: a new query would have none.

    `nearest` holds about `depth` exact neighbours of each query, and -1 where it has fewer.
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
        self.held_out = self.copies = np.empty(0, np.int64)
        self.training_queries: Floats | None = None
        depth = max(depth, measure.neighbours + _SPARE)
        if queries is None:
            neighbours = self._hold_out_rows(min(count, base.n // 3), depth)
        else:
            self._split(queries, count)
            neighbours = find_neighbours(base, comparable(self.queries, metric), metric, depth)[0]
        self.nearest = neighbours.rows
        self._accepted = neighbours.best(measure.neighbours)

    def __str__(self) -> str:
        """What a figure was measured on."""
        if not len(self.held_out):
            return f"{len(self.queries):,} of the queries, which training did not see"
        text = f"{len(self.queries):,} rows of the base that training did not see"
        if len(self.copies):
            text += f", with {len(self.copies):,} copies or near-copies of them left out"
        return text

    @property
    def k(self) -> int:
        """How many results to ask for: one more if a query may find itself."""
        return self.measure.k + 1 if len(self.held_out) else self.measure.k

    def recalls(self, found: Ids) -> NDArray[np.float64]:
        """Each query's recall, by all the results given."""
        found = self._without_self(found)
        return Measure(self.measure.neighbours, found.shape[1]).by_query(found, self._accepted)

    def assured_recall(self, found: Ids) -> float:
        """The recall less a margin for chance, which unseen queries can be expected to reach."""
        recalls = self.recalls(found)
        return float(recalls.mean() - _MARGIN * recalls.std() / math.sqrt(len(recalls)))

    def training_set(self, learn: Source, size: int) -> Floats:
        """Up to `size` vectors of `learn`, and none that stands in for a query or is a copy."""
        if learn is not self._base or not len(self.held_out):
            return learn.sample(size)
        unseen = np.union1d(self.held_out, self.copies)
        count = min(size + len(unseen), learn.n)
        rows = np.random.default_rng(1).choice(learn.n, count, replace=False)
        return learn.take(np.sort(rows[~np.isin(rows, unseen)][:size]))

    def _without_self(self, ids: Ids) -> Ids:
        """Each row less its own query or, where that is absent, less its last id."""
        if not len(self.held_out):
            return ids
        self_last = np.argsort(ids == self.held_out[:, None], axis=1, kind="stable")
        return np.take_along_axis(ids, self_last[:, :-1], axis=1)

    def _split(self, queries: Source, count: int) -> None:
        _, drawn = _draw(queries, count + MOST_TRAINING_QUERIES, 1)
        if self._metric != "l2":  # where fitting matters most, it gets its half
            count = min(count, max(len(drawn) - _ENOUGH_TRAINING_QUERIES, (len(drawn) + 1) // 2))
        self.queries = drawn[:count]
        if drawn[count:].any():
            self.training_queries = drawn[count:]

    def _hold_out_rows(self, count: int, depth: int) -> Neighbours:
        base, metric = self._base, self._metric
        rows, drawn = _draw(base, count, _DRAWS)
        points = comparable(drawn, metric)
        found = find_neighbours(base, points, metric, depth)[0]
        to_random = squared_distances(points, points[:_RANDOM_ROWS])
        groups = [
            group_of_copies(np.append(0, near[others]), random, base.n)
            for near, others, random in zip(
                found.squares, found.rows != rows[:, None], to_random, strict=True
            )
        ]
        radii, sizes = (np.array(column) for column in zip(*groups, strict=True))
        is_copy = found.squares <= radii[:, None]
        is_vast = sizes >= is_copy.shape[1]  # it has more copies than were found
        chosen = self._one_of_each(rows, points, np.where(is_copy, found.rows, -1), radii, sizes)
        if len(chosen):
            self.copies = np.setdiff1d(found.rows[chosen][is_copy[chosen]], rows[chosen])
        else:  # there are hardly two different rows, and so no others to measure on
            chosen, is_vast[:] = np.arange(len(rows)), False
        self.queries, self.held_out, found = drawn[chosen], rows[chosen], found.of(chosen)

        fewest_left = (~np.isin(found.rows, self.copies)).sum(axis=1).min()
        needed = max(depth // 2, self.measure.neighbours + _SPARE // 2)
        if is_vast[chosen].any() or (len(self.copies) and fewest_left < needed):
            vast = chosen[is_vast[chosen]]
            found, self.copies = find_neighbours(
                base,
                points[chosen],
                metric,
                depth,
                lambda rows, x: self._are_copies(rows, x, points[vast], radii[vast]),
            )
        return found.without(
            np.isin(found.rows, self.copies) | (found.rows == self.held_out[:, None])
        )

    def _one_of_each(
        self, rows: Rows, points: Floats, copies: Rows, radii: NDArray[np.float64], sizes: Rows
    ) -> Rows:
        """Those of `rows` that stand in: one of each group, while two thirds of the base remain."""
        chosen: list[int] = []
        taken: set[int] = set()
        room = self._base.n // 3
        for i in np.argsort(sizes, kind="stable"):
            if sizes[i] > room:
                break
            if rows[i] in taken:
                continue
            is_vast = sizes[i] >= copies.shape[1]
            if is_vast and (squared_distances(points[chosen], points[[i]]) <= radii[i]).any():
                continue
            chosen.append(i)
            taken.update(copies[i].tolist())
            room -= sizes[i]
        return np.sort(np.array(chosen, np.int64))

    def _are_copies(
        self, rows: Rows, x: Floats, centres: Floats, radii: NDArray[np.float64]
    ) -> Marks:
        """Whether each row is a known copy, or lies within the radius of one of `centres`."""
        marks = np.isin(rows, self.copies)
        if len(centres):
            for start in range(0, len(x), 4096):
                some = slice(start, start + 4096)
                marks[some] |= (squared_distances(x[some], centres) <= radii).any(axis=1)
        return marks & ~np.isin(rows, self.held_out)


def _draw(source: Source, count: int, draws: int) -> tuple[Rows, Floats]:
    """Up to `count` rows from all over, in random order. Zero rows come only if all are zero."""
    rows = np.random.default_rng(0).choice(source.n, min(draws * count, source.n), replace=False)
    order = np.argsort(rows)
    vectors = source.take(rows[order])[np.argsort(order)]
    (usable,) = np.nonzero(vectors.any(axis=1) if vectors.any() else np.ones(len(rows)))
    return rows[usable[:count]], vectors[usable[:count]]
