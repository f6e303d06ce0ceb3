"""A NumPy model of Ivf-hnsw's regions. It is not that system: it has no codes, and no speed.

A cell with centroid c has a sub-centroid c + t (s - c) towards each of its nearest centroids s.
One t is learnt for the whole cell, where VLQ stores a lambda with every vector.
"""

from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from _paper.places import Places
from faiss_vlq._benchmark import Dataset
from faiss_vlq._benchmark.recall import Floats, Ids


class Subcentroids:
    def __init__(self, quantizer: faiss.Index, nedge: int, data: Dataset) -> None:
        self.quantizer, self.data = quantizer, data
        self.centroids = quantizer.reconstruct_n(0, quantizer.ntotal)
        lengths, edges = faiss.knn(self.centroids, self.centroids, nedge + 1)
        self.lengths, self.edges = np.maximum(lengths[:, 1:], 1e-30), edges[:, 1:]
        self.t = self._learn(data.training_set(256 * len(edges)))
        self.sizes = np.zeros(self.edges.shape, np.int64)
        for batch in data.batches():
            np.add.at(self.sizes, self._regions(batch), 1)

    def places(self, nprobe: int) -> Places:
        queries = self.data.queries
        nearest = np.array(self.data.base[self.data.neighbours[:, 0]], np.float32)
        own_cell, own_edge = self._regions(nearest)
        own = self._distances(queries, own_cell)[np.arange(len(queries)), own_edge]
        probed = self.quantizer.search(queries, nprobe)[1]
        before = sum(
            (self.sizes[cells] * (self._distances(queries, cells) < own[:, None])).sum(axis=1)
            for cells in probed.T
        )
        reached = (probed == own_cell[:, None]).any(axis=1)
        return Places(np.where(reached, before, np.inf), self.sizes[own_cell, own_edge])

    def _learn(self, x: Floats) -> NDArray[Any]:
        """Each cell's least-squares t, with every vector on the ray that passes nearest to it."""
        cells = self.quantizer.search(x, 1)[1][:, 0]
        along, lengths = np.maximum(self._products(x, cells)[1], 0), self.lengths[cells]
        best = np.arange(len(x)), (along**2 / lengths).argmax(axis=1)
        above, below = (np.bincount(cells, v[best], len(self.edges)) for v in (along, lengths))
        return np.asarray(above / np.maximum(below, 1e-30), np.float32)

    def _regions(self, x: Floats) -> tuple[Ids, Ids]:
        cells = self.quantizer.search(x, 1)[1][:, 0]
        return cells, self._distances(x, cells).argmin(axis=1)

    def _distances(self, x: Floats, cells: Ids) -> NDArray[Any]:
        """From each vector to all the sub-centroids of its cell, squared."""
        to_centroid, along = self._products(x, cells)
        t = self.t[cells, None]
        return np.asarray(to_centroid - 2 * t * along + t**2 * self.lengths[cells])

    def _products(self, x: Floats, cells: Ids) -> tuple[NDArray[Any], NDArray[Any]]:
        """|x - c|^2, and <x - c, s - c> for each neighbour s."""
        ids = np.column_stack([cells, self.edges[cells]])
        squares = np.empty(ids.shape, np.float32)
        pointers = map(faiss.swig_ptr, (squares, x, self.centroids, ids))
        faiss.fvec_L2sqr_by_idx(*pointers, x.shape[1], *ids.shape)
        return squares[:, :1], (squares[:, :1] + self.lengths[cells] - squares[:, 1:]) / 2
