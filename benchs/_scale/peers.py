"""Stock indexes of several sizes and codecs. Those of one nlist share the costly coarse step."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from faiss.contrib.clustering import two_level_clustering
from faiss.contrib.ivf_tools import add_preassigned
from numpy.typing import NDArray

from faiss_vlq._atomic import replacing
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.factory_choice import CELLS_FOR_A_GRAPH, choose_nlist, ivf_key
from faiss_vlq._training.cells import assign
from faiss_vlq._vector_files import Source

# Factory strings of 8 PQ bytes, by family.
FAMILIES = {
    "IVFPQ": ("OPQ8,{ivf},PQ8",),
    "FastScan": ("{ivf},PQ16x4fsr", "OPQ16_64,{ivf},PQ16x4fsr"),
}
_CHUNK = 1_000_000


def cached(path: Path, compute: Callable[[], NDArray[Any]]) -> NDArray[Any]:
    if not path.exists():
        array = compute()
        with replacing(path) as file:
            np.save(file, array)
    loaded: NDArray[Any] = np.load(path)
    return loaded


def nlists(n: int) -> list[int]:
    """The range that Faiss advises: about 1, 4 and 16 times the square root of n."""
    return [factor * choose_nlist(n) for factor in (1, 4, 16)]


def key(codec: str, nlist: int) -> str:
    return codec.format(ivf=ivf_key(nlist))


class Peers:
    """Indexes of the first rows of `base`, which are in random order. All is kept in `folder`."""

    def __init__(self, base: Source, folder: Path) -> None:
        self.base, self.folder = base, folder

    def index(self, codec: str, nlist: int, n: int) -> faiss.Index:
        path = self.folder / f"{key(codec, nlist)}.{n}.faiss-{faiss.__version__}"
        if not path.exists():
            notes.save(self._build(codec, nlist, n), path)
        return faiss.read_index(str(path))

    def centroids(self, nlist: int) -> NDArray[np.float32]:
        def compute() -> NDArray[np.float32]:
            x = self._head(max(40 * nlist, 200_000))
            kmeans, start = faiss.Kmeans(self.base.d, nlist, niter=10), None
            if nlist >= CELLS_FOR_A_GRAPH:  # Faiss's plan for many, then a round of k-means
                start, _ = two_level_clustering(x, round(nlist**0.5), nlist, clustering_niter=4)
                kmeans.cp.niter, kmeans.index = 1, _quantizer(self.base.d, nlist)
            kmeans.train(x, init_centroids=start)
            return np.asarray(kmeans.centroids)

        return cached(self.folder / f"centroids-{nlist}.npy", compute)

    def cells(self, nlist: int, start: int, opq: faiss.OPQMatrix | None) -> NDArray[np.int64]:
        """The nearest centroid of each row in the chunk from `start`. A rotation changes none."""
        d = opq.d_out if opq else self.base.d

        def compute() -> NDArray[np.int64]:
            arrays = self.centroids(nlist), self.base.read(start, min(start + _CHUNK, self.base.n))
            return _nearest(*(map(opq.apply, arrays) if opq and d < self.base.d else arrays))

        return cached(self.folder / f"cells-{nlist}-{d}-{start}.npy", compute)

    def opq(self, codec: str) -> faiss.OPQMatrix | None:
        """The trained transform that `codec` starts with, if any."""
        if not (match := re.match(r"OPQ(\d+)(?:_(\d+))?", codec)):
            return None
        opq = faiss.OPQMatrix(self.base.d, int(match[1]), int(match[2] or self.base.d))

        def compute() -> NDArray[np.float32]:
            opq.train(self._head(25_000))
            return np.asarray(faiss.vector_to_array(opq.A))

        faiss.copy_array_to_vector(cached(self.folder / f"{match[0]}.npy", compute), opq.A)
        opq.is_trained = True
        return opq

    def _build(self, codec: str, nlist: int, n: int) -> faiss.Index:
        opq, fast_scan = self.opq(codec), "x4fs" in codec
        d, transform = (opq.d_out, opq.apply) if opq else (self.base.d, np.asarray)
        quantizer = _quantizer(d, nlist)
        quantizer.add(transform(self.centroids(nlist)))
        index = ivf = faiss.IndexIVFPQ(quantizer, d, nlist, *((16, 4) if fast_scan else (8, 8)))
        ivf.train(transform(self._head(50_000)))
        faiss.cvar.product_quantizer_compute_codes_bs = 1024  # its tables then stay in the cache
        for start in range(0, n, _CHUNK):
            cells = self.cells(nlist, start, opq)
            for first, x in self.base.batches(range(n)[start : start + _CHUNK]):
                add_preassigned(ivf, transform(x), cells[first - start :][: len(x)])
        if fast_scan:
            index = faiss.IndexIVFPQFastScan(ivf)
            index.referenced_objects = [ivf]
        return faiss.IndexPreTransform(opq, index) if opq else index

    def _head(self, n: int) -> NDArray[np.float32]:
        return self.base.read(0, min(n, self.base.n))


def _nearest(centroids: NDArray[np.float32], x: NDArray[np.float32]) -> NDArray[np.int64]:
    """Compares each group of vectors with the centroids in and around it: right 99 times in 100."""
    groups = faiss.Kmeans(x.shape[1], 256, niter=10, min_points_per_centroid=1)
    groups.train(centroids)
    margins = faiss.pairwise_distances(groups.centroids, centroids)
    margins -= margins.min(axis=0)
    labels, cells = assign(groups.centroids, x), np.empty(len(x), np.int64)
    for label in np.unique(labels):
        near = np.argsort(margins[label])[: max(len(centroids) // 16, 1024)]
        rows = np.flatnonzero(labels == label)
        cells[rows] = near[assign(centroids[near], x[rows])]
    return cells


def _quantizer(d: int, nlist: int) -> faiss.Index:
    if nlist < CELLS_FOR_A_GRAPH:
        return faiss.IndexFlatL2(d)
    graph = faiss.IndexHNSWFlat(d, 32)
    graph.hnsw.efSearch = 32
    return graph
