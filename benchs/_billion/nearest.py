"""Each query's exact nearest row, for a fraction of the cost of measuring every pair.

With p(x) the leading principal components of x, and r(x) the length of what they leave,

    |x - q|² >= |p(x) - p(q)|² + (r(x) - r(q))².

A query is measured against a block of rows only if that bound lets one of them be as near as its
nearest so far.
"""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import replacing

COMPONENTS, BLOCK = 22, 64  # the fastest on view-sift
PROJECTED = 2048  # rows at a time
ROUNDING = 1e-4  # of the squared lengths: more than a product in float32 can be wrong by

Floats = NDArray[np.float32]
PAIR = np.dtype([("query", "i8"), ("row", "i8"), ("distance", "f8")])


class Nearest:
    """Of the rows that it has seen, all that tie for nearest to a query."""

    def __init__(self, count: int) -> None:
        self.distances = np.full(count, np.inf)  # squared
        self._pairs = np.empty(0, PAIR)

    def update(self, pairs: NDArray[np.void]) -> None:
        np.minimum.at(self.distances, pairs["query"], pairs["distance"])
        pairs = np.concatenate([self._pairs, pairs])
        self._pairs = pairs[pairs["distance"] == self.distances[pairs["query"]]]

    def rows(self) -> NDArray[np.int64]:
        """A line for each query, filled up with -1."""
        pairs = np.unique(self._pairs)
        columns = np.arange(len(pairs)) - np.searchsorted(pairs["query"], pairs["query"])
        table = np.full((len(self.distances), columns.max() + 1), -1)
        table[pairs["query"], columns] = pairs["row"]
        return table

    def read(self, path: Path) -> None:
        self.update(np.load(path))

    def write(self, path: Path) -> None:
        with replacing(path) as file:
            np.save(file, self._pairs)


class Scan:
    """Shows rows to `nearest`. `sample` is of typical rows, and decides only the speed."""

    def __init__(self, queries: Floats, sample: Floats, nearest: Nearest) -> None:
        self._queries, self._nearest = queries, nearest
        self._mean = sample.mean(axis=0)
        centred = (sample - self._mean).astype(np.float64)
        axes = np.linalg.eigh(centred.T @ centred)[1][:, ::-1]
        self._axes = np.ascontiguousarray(axes[:, :COMPONENTS], np.float32)
        whole, short = self._extended(queries)
        self._lengths = whole[:, -1].copy()
        for form in whole, short:  # so that its product with a row's is a distance, less |q|²
            form *= -2
            form[:, -1] = 1
        self._whole, self._short = whole, np.ascontiguousarray(short.T)

    def _extended(self, x: NDArray[Any]) -> tuple[Floats, Floats]:
        """(x, |x|²) and (p(x), r(x), |x|²), about the mean."""
        whole = np.empty((len(x), x.shape[1] + 1), np.float32)
        short = np.empty((len(x), self._axes.shape[1] + 2), np.float32)
        centred = np.subtract(x, self._mean, out=whole[:, :-1])
        leading = np.matmul(centred, self._axes, out=short[:, :-2])
        lengths = np.einsum("ij,ij->i", centred, centred)
        left = lengths - np.einsum("ij,ij->i", leading, leading)
        # Rounded up, as a root near 0 magnifies errors, and a larger r only weakens the bound.
        short[:, -2] = np.sqrt(np.maximum(left, 0) + ROUNDING * lengths)
        whole[:, -1] = short[:, -1] = lengths
        return whole, short

    def see(self, x: NDArray[Any], first_row: int) -> None:
        for start in range(0, len(x), PROJECTED):
            self._see_blocks(x[start : start + PROJECTED], first_row + start)

    def _see_blocks(self, x: NDArray[Any], first_row: int) -> None:
        whole, short = self._extended(x)
        slack = ROUNDING * (self._lengths + whole[:, -1].max())
        limits = (self._nearest.distances - self._lengths + slack).astype(np.float32)
        for start in range(0, len(x), BLOCK):
            block = slice(start, start + BLOCK)
            [live] = ((short[block] @ self._short).min(axis=0) <= limits).nonzero()
            rough = self._whole[live] @ whole[block].T
            if (rough <= limits[live, None]).any():
                limits[live] = np.minimum(limits[live], rough.min(axis=1) + 2 * slack[live])
                queries, rows = (rough <= limits[live, None]).nonzero()
                self._measure(live[queries], x[start + rows], first_row + start + rows)

    def _measure(self, queries: NDArray[Any], x: NDArray[Any], rows: NDArray[Any]) -> None:
        pairs = np.empty(len(rows), PAIR)
        pairs["query"], pairs["row"] = queries, rows
        pairs["distance"] = np.square(x.astype(np.float64) - self._queries[queries]).sum(axis=1)
        self._nearest.update(pairs)
