"""Each cell's edges: its nearest neighbours, or the lines that remove the most error."""

import faiss
import numpy as np

from faiss_vlq._training.batch import relative_weights
from faiss_vlq._training.rows import Edges, Floats, Ints, dots, group_sums
from faiss_vlq._training.threads import for_rows, slices

_KNN_PRODUCTS = 1 << 33  # multiplications in one call to Faiss
_CANDIDATES = 2  # neighbours for each edge
_LEAST_VECTORS = 2  # in a cell, for each edge
_MOST_VECTORS = 2048  # of a cell
_SLICE_COST = 4096  # of a cell, in floats


def nearest_edges(centroids: Floats, count: int) -> Edges:
    """Each centroid's `count` nearest others, nearest first."""
    nlist, d = centroids.shape
    edges = np.empty((nlist, count), np.int32)
    # For fewer values than its threshold, Faiss does without BLAS and takes many times as long.
    fewest = max(faiss.cvar.distance_compute_blas_threshold // d + 1, 256)
    for part in slices(nlist, max(_KNN_PRODUCTS // centroids.size, fewest)):
        found = faiss.knn(centroids[part], centroids, count + 1)[1]
        own = found == np.arange(nlist)[part, None]
        own[~own.any(axis=1), -1] = True  # among many equal centroids, it may not have been found
        edges[part] = found[~own].reshape(-1, count)
    return edges


def choose_edges(centroids: Floats, nedge: int, x: Floats, cells: Ints) -> Edges:
    """Picks each cell's edges among its near neighbours, greedily, for the error they remove.

    A ray along the unit vector u takes max(<x - c, u>, 0)^2 off the error of a vector x, which uses
    only its best. Half of the edges stay the nearest neighbours, and all of them in a cell with
    few vectors: lines picked for those vectors would suit new ones worse.
    """
    nlist = len(centroids)
    sizes = np.bincount(cells, minlength=nlist)
    rich = np.flatnonzero(sizes >= _LEAST_VECTORS * nedge)
    near = nearest_edges(centroids, min(_CANDIDATES * nedge, nlist - 1) if len(rich) else nedge)
    edges = near[:, :nedge].copy()
    if near.shape[1] == nedge:
        return edges
    kept = nedge // 2
    members = np.split(np.argsort(cells, kind="stable"), np.cumsum(sizes)[:-1])

    def gains(cell: int) -> Floats:
        offsets = x[members[cell][:_MOST_VECTORS]] - centroids[cell]
        offsets *= np.sqrt(relative_weights(dots(offsets, offsets)))[:, None]
        lines = centroids[near[cell]] - centroids[cell]
        lengths = np.sqrt(dots(lines, lines))
        removed = np.square(
            np.maximum(offsets @ lines.T, 0) / np.where(lengths > 0, lengths, np.inf)
        )
        already = removed[:, :kept].max(axis=1, keepdims=True, initial=0)
        more: Floats = np.maximum(removed[:, kept:] - already, 0)
        return more

    def work(part: slice) -> None:
        tables = [gains(cell) for cell in rich[part]]
        owners = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
        chosen = _cover(np.concatenate(tables), owners, len(tables), nedge - kept)
        edges[rich[part], kept:] = np.take_along_axis(near[rich[part], kept:], np.sort(chosen), 1)

    for_rows(work, len(rich), _SLICE_COST)
    return edges


def _cover(gains: Floats, cells: Ints, ncell: int, count: int) -> Ints:
    """For each cell, `count` columns that make the sum of its rows' best gains large.

    `gains` is kept as what each column would add to each row. A pick changes only the rows it
    improves, and these get fewer with each pick.
    """
    worth = group_sums(gains, cells, ncell)
    chosen = np.empty((ncell, count), np.int64)
    all_rows, all_cells = np.arange(len(gains)), np.arange(ncell)
    for step in range(count):
        chosen[:, step] = picks = worth.argmax(axis=1)
        won = gains[all_rows, picks[cells]]
        rows = np.flatnonzero(won)
        before = gains[rows]
        lost = np.minimum(before, won[rows, None])
        gains[rows] = before - lost
        worth -= group_sums(lost, cells[rows], ncell)
        worth[all_cells, picks] = -np.inf
    return chosen
