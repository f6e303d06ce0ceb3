"""The indexes of other libraries, as Searchers. Each is kept in the data set's cache."""

from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from _common import cache_of

from faiss_vlq._benchmark import Dataset
from faiss_vlq._recall import Floats, Ids
from faiss_vlq._sweep.searcher import K_FACTORS, Parameters


def cache_path(data: Dataset, name: str, release: str) -> Path:
    """Where to keep an index of `data` that this release of a library builds."""
    cut = "".join(data.name.partition("[:")[1:])
    cache_of(data).mkdir(exist_ok=True)
    return cache_of(data) / f"{name}{cut}.{data.metric}.{release}"


class _Library:
    package = "rabitqlib"

    def __init__(self, name: str, data: Dataset) -> None:
        self.name, self.nlist = name, int(name.split(":")[1])
        self.grid: dict[str, Sequence[float]] = {}
        self._path = cache_path(data, name, f"{self.package}-{version(self.package)}")

    def set(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def stored_bytes(self) -> int:
        files = self._path.iterdir() if self._path.is_dir() else [self._path]
        return sum(file.stat().st_size for file in files)


class Rabitqlib(_Library):
    """rabitqlib:CELLS:BITS"""

    def __init__(self, name: str, data: Dataset) -> None:
        from rabitqlib import IvfIndex

        super().__init__(name, data)
        if not self._path.exists():
            bits = int(name.split(":")[2])
            index = IvfIndex(data.d, self.nlist, nbits=bits, metric=data.metric, seed=0)  # type: ignore[arg-type, unused-ignore]
            index.add(data.base)  # which trains it too
            index.save(unfinished := f"{self._path}.part")
            Path(unfinished).replace(self._path)
        self._index = IvfIndex.load(self._path)

    def search(self, queries: Floats, k: int) -> Ids:
        nprobe = int(self._parameters["nprobe"])
        return np.asarray(self._index.search(queries, k, nprobe, num_threads=1)[0])


def breadth(parameters: Parameters) -> int:
    """A graph's search breadth, for which a sweep's `nprobe` stands: 10, 12, 14, 16, 20, ..."""
    return 8 + 2 * int(parameters["nprobe"])


class RabitqlibGraph(_Library):
    """symqg:DEGREE:BITS, which is SymphonyQG, or hnsw:M:BITS"""

    def __init__(self, name: str, data: Dataset) -> None:
        from rabitqlib import HnswIndex, SymqgIndex

        super().__init__(name, data)
        kind, degree, bits = name.split(":")
        self.nlist = 512  # the most that a sweep tries
        graph: Any = SymqgIndex if kind == "symqg" else HnswIndex
        if not self._path.exists():
            size = {"max_degree" if kind == "symqg" else "M": int(degree)}
            index = graph(data.d, nbits=int(bits), metric=data.metric, seed=0, **size)
            base = np.vstack(list(data.batches()))
            index.train(base)
            index.add(base)
            index.save(unfinished := f"{self._path}.part")
            Path(unfinished).replace(self._path)
        self._index = graph.load(str(self._path))

    def search(self, queries: Floats, k: int) -> Ids:
        found = self._index.search(queries, k, breadth(self._parameters), num_threads=1)[0]
        return np.asarray(found, np.int64)


class Scann(_Library):
    """scann:CELLS, as its manual advises: 4 bits for 2 dimensions, then the float vectors."""

    package = "scann"

    def __init__(self, name: str, data: Dataset) -> None:
        from scann import scann_ops_pybind as scann

        super().__init__(name, data)
        self.grid["k_factor"] = K_FACTORS
        if not (self._path / "scann_assets.pbtxt").exists():
            distance, threshold = (
                ("dot_product", 0.2) if data.metric == "ip" else ("squared_l2", np.nan)
            )
            builder = scann.builder(np.vstack(list(data.batches())), 10, distance)
            builder.tree(self.nlist, 1).score_ah(2, anisotropic_quantization_threshold=threshold)
            self._path.mkdir(exist_ok=True)
            builder.reorder(10).build().serialize(str(self._path))
        self._index = scann.load_searcher(str(self._path))

    def search(self, queries: Floats, k: int) -> Ids:
        shortlist, nprobe = round(k * self._parameters["k_factor"]), self._parameters["nprobe"]
        return np.asarray(
            self._index.search_batched(queries, k, shortlist, int(nprobe))[0], np.int64
        )


LIBRARIES: dict[str, type[Rabitqlib | RabitqlibGraph | Scann]] = {
    "rabitqlib": Rabitqlib,
    "symqg": RabitqlibGraph,
    "hnsw": RabitqlibGraph,
    "scann": Scann,
}
