"""Centroids and each vector's cell, without comparing all pairs when there are many cells."""

import math
from collections.abc import Callable

import numpy as np

from faiss_vlq._training.clustering import kmeans
from faiss_vlq._training.edges import nearest_edges
from faiss_vlq._training.rows import Edges, Floats, Ints, group_sums
from faiss_vlq._training.state import TrainingState

KMeans = Callable[[Floats, int], Floats]

_MOST_FLAT_CELLS = 4096
_WALK_EDGES = 48
_LLOYD_ROUNDS = 3


def are_many(nlist: int) -> bool:
    """Whether finding a vector's cell exhaustively would cost more than the rest of a round."""
    return nlist > _MOST_FLAT_CELLS


def assign(centroids: Floats, x: Floats, fast: bool = False) -> Ints:
    no_edges = np.zeros((len(centroids), 1), np.int32)
    return TrainingState.of_lines(centroids, no_edges).model().assign(x, fast)


def reassign(state: TrainingState, x: Floats, cells: Ints) -> Ints:
    """Each vector's cell, given the one it had before the centroids moved."""
    if not are_many(len(state.centroids)):
        return assign(state.centroids, x)
    return _walk(state.centroids, state.edges, x, cells)


def cluster_in_two_levels(x: Floats, nlist: int, coarse_kmeans: KMeans) -> tuple[Floats, Ints]:
    """Centroids, and each vector's cell, in time that grows with the square root of `nlist`.

    Groups are clustered apart. Lloyd rounds over the graph of neighbours then mend their borders.
    """
    count = max(math.isqrt(nlist), 2)
    groups = assign(coarse_kmeans(x, count), x)
    sizes = np.bincount(groups, minlength=count)
    members = np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])
    ends = np.cumsum(sizes) * nlist // len(x)

    centroids, cells = np.empty((nlist, x.shape[1]), np.float32), np.empty(len(x), np.int64)
    left_over: list[int] = []
    for rows, first, end in zip(members, [0, *ends[:-1]], ends, strict=True):
        if end - first > 1:
            centroids[first:end] = kmeans(vectors := x[rows], int(end - first))
            cells[rows] = first + assign(centroids[first:end], vectors)
        elif end > first:
            centroids[first], cells[rows] = x[rows].mean(axis=0), first
        else:
            left_over.extend(rows)
    cells[left_over] = assign(centroids, x[left_over])

    near = nearest_edges(centroids, min(_WALK_EDGES, nlist - 1))
    for _ in range(_LLOYD_ROUNDS):
        cells = _walk(centroids, near, x, cells)
        counts = np.bincount(cells, minlength=nlist).astype(np.float32)[:, None]
        np.divide(group_sums(x, cells, nlist), counts, out=centroids, where=counts > 0)
    return centroids, cells


def _walk(centroids: Floats, edges: Edges, x: Floats, cells: Ints) -> Ints:
    """Walks each vector along edges to a nearer cell. Cell by cell, the neighbours stay cached."""
    model = TrainingState.of_lines(centroids, edges).model()
    nearer = np.empty_like(cells)
    for rows in np.array_split(np.argsort(cells, kind="stable"), x.size // (1 << 22) + 1):
        nearer[rows] = model.descend(x[rows], cells[rows])
    return nearer
