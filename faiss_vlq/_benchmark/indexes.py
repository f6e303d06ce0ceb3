"""The indexes of a data set: built as `faiss-vlq build` does it, and kept for the next run."""

import contextlib
import re
from pathlib import Path

import faiss
from faiss.contrib.clustering import train_ivf_index_with_2level

from faiss_vlq._benchmark.dataset import Dataset
from faiss_vlq._index.layers import innermost, is_vlq, layers
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.build.job import build_in_memory
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.build.plan import BuildPlan
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Floats

# Faiss's k-means samples 256 vectors a centroid; more than this adds time and little else.
_MOST_TRAINING_VECTORS = 2_000_000
_MOST_CELLS_FOR_KMEANS = 16384  # beyond, stock indexes get Faiss's clustering in two levels


class Indexes:
    """With `cache`, a folder, an index that was built before is read, and a new one is saved.

    A key is a factory string, and any settings of its IVF index: "IVF64_VLQ8,PQ8 encode_beam=1".
    """

    def __init__(self, data: Dataset, cache: Path | None = None) -> None:
        self._data, self._cache = data, cache
        self._rotations: dict[str, Floats] = {}

    def get(self, key: str) -> faiss.Index:
        index = self._read(key)
        if index is None:
            plan = self.plan(key)
            self.train(key, plan)
            index = build_in_memory(plan, Progress(False))
            self.keep(key, index)
        if opq := _rotation(index):
            self._rotations[key.partition(",")[0]] = faiss.vector_to_array(opq.A)
        return index

    def plan(self, key: str) -> BuildPlan:
        data, (factory, *settings) = self._data, key.split()
        metric = data.metric
        if metric == "cosine":  # L2 between unit vectors ranks alike, and suits every stock index
            factory, metric = f"L2norm,{factory}", "l2"
        options = BuildOptions(
            factory=factory, metric=metric, learn=data.learn, train_size=_MOST_TRAINING_VECTORS
        )
        plan = BuildPlan(data.base, options)
        for name, value in (setting.split("=") for setting in settings):
            setattr(innermost(plan.index), name, int(value) if value.isdigit() else value)
        return plan

    def train(self, key: str, plan: BuildPlan) -> None:
        index, ivf = plan.index, innermost(plan.index)
        # OPQ takes minutes and does not depend on what follows it, so an earlier one will do.
        if (opq := _rotation(index)) and (
            rotation := self._rotations.get(key.partition(",")[0])
        ) is not None:
            faiss.copy_array_to_vector(rotation, opq.A)
            opq.is_trained = opq.is_orthonormal = True
        many_cells = getattr(ivf, "nlist", 0) > _MOST_CELLS_FOR_KMEANS
        plain = not (is_vlq(index) or "IMI" in key or isinstance(index, faiss.IndexRefine))
        if many_cells and plain and index.metric_type == faiss.METRIC_L2:
            with contextlib.redirect_stdout(None):
                x = plan.learn.sample(plan.train_size)
                train_ivf_index_with_2level(index, x, min_points_per_centroid=1)
        else:
            plan.train(index, Progress(False))
        if "(IVF" in key:  # at Faiss's defaults, a nested quantizer often gives the wrong cell
            for layer in layers(ivf.quantizer):
                setattr(layer, "k_factor" if isinstance(layer, faiss.IndexRefine) else "nprobe", 8)

    def keep(self, key: str, index: faiss.Index) -> None:
        if path := self._path(key):
            path.parent.mkdir(parents=True, exist_ok=True)
            notes.save(index, path)

    def _path(self, key: str) -> Path | None:
        prefix_size = re.findall(r"\[:(\d+)\]$", self._data.name)
        words = [*key.split(), *prefix_size, self._data.metric, f"faiss-{faiss.__version__}"]
        return self._cache / ".".join(words) if self._cache else None

    def _read(self, key: str) -> faiss.Index | None:
        """The cached index, unless there is none or it is of other or older data."""
        path, source = self._path(key), self._data.source
        if not (path and path.exists()) or (
            source and source.stat().st_mtime > path.stat().st_mtime
        ):
            return None
        index = notes.load(path)
        return index if (index.ntotal, index.d) == self._data.base.shape else None


def _rotation(index: faiss.Index) -> faiss.LinearTransform | None:
    """The index's linear transform, if it has just one. A file does not say which kind it is."""
    found = [
        transform
        for layer in layers(index)
        if isinstance(layer, faiss.IndexPreTransform)
        for transform in (
            faiss.downcast_VectorTransform(layer.chain.at(i)) for i in range(layer.chain.size())
        )
        if isinstance(transform, faiss.LinearTransform) and not transform.have_bias
    ]
    return found[0] if len(found) == 1 else None
