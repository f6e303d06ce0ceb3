"""What to build from which vectors, and training it."""

import hashlib
import time
from pathlib import Path

import faiss

from faiss_vlq._index_file import notes
from faiss_vlq._jobs import layers
from faiss_vlq._jobs.factory_choice import choose_factory
from faiss_vlq._jobs.progress import Progress, clock
from faiss_vlq._vector_files import Source, StrPath, Vectors

METRICS = ("l2", "ip", "cosine")
_EF_SEARCH = 64  # at Faiss's 16, a graph of centroids leaves many vectors in the wrong cell


class BuildPlan:
    """Checks all that it can before any work. `index` is empty, and trained if it was given so."""

    def __init__(
        self,
        base: Vectors,
        factory: str | None,
        metric: str | None,
        learn: Vectors | None,
        train_size: int | None,
        trained: StrPath | None,
    ) -> None:
        self.base = Source(base)
        self.learn = self.base if learn is None else Source(learn)
        self.learn.require_dimension(self.base.d, self.base.name)
        self.inputs = [self.base.path, self.learn.path]
        if train_size is not None and train_size < 1:
            raise ValueError(f"train_size is {train_size}; it must be at least 1")
        if trained is None:
            self._create(factory, metric or self.base.metric or "l2")
        elif factory or metric or train_size or learn is not None:
            raise ValueError(f"{trained} is trained, so it takes no factory, metric or learn set")
        else:
            self._open(Path(trained))
        self.train_size = min(train_size or self._enough_to_train(), self.learn.n)

    def _create(self, factory: str | None, metric: str) -> None:
        if metric not in METRICS:
            raise ValueError(f"metric is {metric!r}; use one of {', '.join(METRICS)}")
        n, d = self.base.n, self.base.d
        key = factory or choose_factory(n, d, train_size=self.learn.n)
        if metric == "cosine" and not key.startswith("L2norm,"):
            key = f"L2norm,{key}"
        metric_type = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
        self.index = faiss.index_factory(d, key, metric_type)
        if isinstance(ivf := layers.innermost(self.index), faiss.IndexIVF):
            quantizer = faiss.downcast_index(ivf.quantizer)
            if isinstance(quantizer, faiss.IndexHNSW):
                quantizer.hnsw.efSearch = _EF_SEARCH
        self._origin = f"{key} {metric}"
        verb = "building" if factory else "chose"
        self.summary = f"{verb} {key} for {n:,} vectors of {d} dimensions, metric {metric}"

    def _open(self, path: Path) -> None:
        self.index = notes.load(path)
        if not self.index.is_trained or self.index.ntotal:
            state = f"holds {self.index.ntotal:,} vectors" if self.index.ntotal else "is untrained"
            raise ValueError(f"{path}: it {state}; give a trained, empty index (--train-only)")
        self.base.require_dimension(self.index.d, path)
        self.inputs.append(path)
        self._origin = layers.fingerprint(self.index)
        self.summary = f"using {path} for {self.base.n:,} vectors of {self.base.d} dimensions"

    def _enough_to_train(self) -> int:
        """40 vectors a cell, as Faiss asks, and for the codebooks up to 128 MB."""
        for_codebooks = min(max((128 << 20) // (4 * self.base.d), 65_536), 200_000)
        nlist: int = getattr(layers.innermost(self.index), "nlist", 0)
        return max(40 * nlist, for_codebooks)

    def job(self, rows: range) -> str | None:
        """Changes whenever the index of `rows` could. An array has no date to tell a change by."""
        if not self.base.path or not self.learn.path:
            return None
        dates = self.base.path.stat().st_mtime_ns, self.learn.path.stat().st_mtime_ns
        contents = self.base.fingerprint(), self.learn.fingerprint()
        facts = dates, contents, self._origin, self.train_size, rows
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def train(self, index: faiss.Index, progress: Progress) -> None:
        """Trains `index`, which is `self.index` or its copy on a GPU."""
        progress.say(f"training on {self.train_size:,} vectors of {self.learn.name}")
        start = time.monotonic()
        index.train(self.learn.sample(self.train_size))
        progress.say(f"trained in {clock(time.monotonic() - start)}")
