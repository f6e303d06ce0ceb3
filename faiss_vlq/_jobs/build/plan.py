"""What to build from which vectors, and training it."""

import re
import time
from contextlib import suppress
from pathlib import Path

import faiss

from faiss_vlq._faiss.graphs import check_graphs
from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.build.factory_choice import SMALLEST_COMPRESSED, are_embeddings, choose_factory
from faiss_vlq._jobs.build.fingerprints import Inputs
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.progress import Progress, clock
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import Source, Vectors

METRICS = ("l2", "ip", "cosine")
SECOND_CODE_BITS = (4, 6, 8)  # for embeddings: the first that gives them their recall
_EF_SEARCH = 64  # at Faiss's 16, a graph of centroids leaves many vectors in the wrong cell
# Faiss divides by such a size, or indexes an empty table with it.
_ZERO_SIZE = re.compile(r"(IVF|RQ|LSQ|PCA[RW]*|x)0+(?![0-9])")


class BuildPlan:
    """Checks all that it can before any work. `index` is empty, and trained if it was given so.

    `training` is then the fingerprint of the file that it came from. If `seeks_recall`, the data
    are embeddings and no factory string was given, so the codes and settings are to be measured.
    """

    index: faiss.Index

    def __init__(self, base: Vectors | Source, options: BuildOptions) -> None:
        factory, metric, trained = options.factory, options.metric, options.trained
        learn, train_size = options.learn, options.train_size
        if train_size is not None and train_size < 1:
            raise ValueError(f"train_size is {train_size}; it must be at least 1")
        if trained is not None and (factory or metric or train_size or learn is not None):
            raise ValueError(f"{trained} is trained, so it takes no factory, metric or learn set")
        if factory:
            _check_factory(factory)
        given = None if trained is None else StoredIndex.open(Path(trained))

        if not isinstance(base, Source):
            like = given.columns if given else None  # those of --train-only hold for the shards
            id_column = options.id_column or (like.id if like else None)
            base = Source(base, column=options.column, id_column=id_column, like=like)
        if learn is not None and not isinstance(learn, Source):
            learn = Source(learn, like=base.taken)
        self.base, self.learn = base, learn or base
        self.learn.require_dimension(base.d, base.name)
        self.inputs = [*base.files, *self.learn.files]

        metric, self.training = metric or base.metric or "l2", None
        self.metric, self.seeks_recall = metric, False
        self._most_to_train = min(train_size or self.learn.n, self.learn.n)
        if given and trained is not None:
            self.training = self._adopt(given.index, Path(trained))
        else:
            if not factory and base.n >= SMALLEST_COMPRESSED:
                with suppress(ValueError):  # a bad row is reported later, after the outputs' checks
                    self.seeks_recall = are_embeddings(base.read(0, SMALLEST_COMPRESSED), metric)
            self.create(factory, SECOND_CODE_BITS[0] if self.seeks_recall else 0)
        nlist = getattr(layers.innermost(self.index), "nlist", 0)
        self.jobs = Inputs(base, self.learn, factory, metric, train_size, self.training, nlist).jobs
        self.train_size = min(train_size or self._enough_to_train(nlist), self.learn.n)

    def create(self, factory: str | None, sq_bits: int) -> None:
        """Makes `index` anew. Without `factory`, one is chosen that has `sq_bits`."""
        metric = self.metric
        if metric not in METRICS:
            raise ValueError(f"metric is {metric!r}; use one of {', '.join(METRICS)}")
        n, d = self.base.n, self.base.d
        key = factory or choose_factory(n, d, self._most_to_train, sq_bits)
        if metric == "cosine" and not key.startswith("L2norm,"):
            # Behind L2norm, Faiss would put an IDMap inside a refinement, which gives it no ids.
            key = re.sub(r"^(IDMap2?,(?=.*,(?:RFlat|Refine)))?", r"\1L2norm,", key)
        metric_type = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
        self._take(faiss.index_factory(d, key, metric_type))
        if isinstance(ivf := layers.innermost(self.index), faiss.IndexIVF):
            quantizer = faiss.downcast_index(ivf.quantizer)
            if isinstance(quantizer, faiss.IndexHNSW):
                quantizer.hnsw.efSearch = _EF_SEARCH
        verb = "building" if factory else "chose"
        self.summary = f"{verb} {key} for {n:,} vectors of {d} dimensions, metric {metric}"

    def _adopt(self, index: faiss.Index, path: Path) -> str:
        if not index.is_trained or index.ntotal:
            state = f"holds {index.ntotal:,} vectors" if index.ntotal else "is untrained"
            raise ValueError(f"{path}: it {state}; give a trained, empty index (--train-only)")
        self.base.require_dimension(index.d, path)
        self._take(index)
        self.inputs.append(path)
        self.summary = f"using {path} for {self.base.n:,} vectors of {self.base.d} dimensions"
        stored = path.read_bytes() if path.is_file() else faiss.serialize_index(index).tobytes()
        return notes.fingerprint(stored)

    def _take(self, index: faiss.Index) -> None:
        self.index = layers.refining_by_cosine(index)
        if layers.is_vlq(self.index):
            # Until it is set, alpha is a floor, under which shards would not equal one index.
            ivf = layers.innermost(self.index)
            ivf.alpha = ivf.alpha

    def _enough_to_train(self, nlist: int) -> int:
        """40 vectors a cell, as Faiss asks, and for the codebooks up to 128 MB."""
        for_codebooks = min(max((128 << 20) // (4 * self.base.d), 65_536), 200_000)
        return max(40 * nlist, for_codebooks)

    def announce(self, progress: Progress) -> None:
        self.describe_inputs(progress)
        progress.say(self.summary)

    def describe_inputs(self, progress: Progress) -> None:
        for remark in dict.fromkeys([*self.base.remarks(), *self.learn.remarks()]):
            progress.say(remark)
        if self.base.likely_ids and not self.base.ids:
            options = " or ".join(f"--id-column {name!r}" for name in self.base.likely_ids)
            progress.say(f"ids will be row numbers; for what looks like the file's, pass {options}")

    def train(self, index: faiss.Index, progress: Progress, x: Floats | None = None) -> None:
        """Trains `index`, which is `self.index` or its copy on a GPU, on `x` or else a sample."""
        count = self.train_size if x is None else len(x)
        progress.say(f"training on {count:,} vectors of {self.learn.name}")
        start = time.monotonic()
        index.train(self.learn.sample(count) if x is None else x)
        progress.say(f"trained in {clock(time.monotonic() - start)}")


def _check_factory(key: str) -> None:
    check_graphs(key)
    if match := _ZERO_SIZE.search(key):
        raise ValueError(f"{key!r} has a size of 0, in {match[0]}; every size must be at least 1")
