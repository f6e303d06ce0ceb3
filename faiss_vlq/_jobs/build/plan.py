"""What to build from which vectors, and training it."""

import numbers
import re
import time
from contextlib import suppress
from pathlib import Path

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.graphs import check_graphs
from faiss_vlq._index import layers
from faiss_vlq._index.settings import whole_number
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.build.factory_choice import (
    SMALLEST_COMPRESSED,
    choose_factory,
    holds_descriptors,
)
from faiss_vlq._jobs.build.fingerprints import Inputs
from faiss_vlq._jobs.build.link_choice import linked_cells_key, links_for
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.progress import Progress, clock
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._recall import MOST_TRAINING_QUERIES, Floats
from faiss_vlq._vector_files import Source, Vectors

METRICS = ("l2", "ip", "cosine")
DEFAULT_RECALL = 0.9  # of embeddings
_SECOND_CODE_BITS = (4, 6, 8)  # the first that gives the recall is kept
_BEYOND_A_SHORT_CODE = 0.8  # a recall for which training without a second code would be wasted
_EF_SEARCH = 64  # at Faiss's 16, a graph of centroids leaves many vectors in the wrong cell
# Faiss divides by such a size, or indexes an empty table with it.
_ZERO_SIZE = re.compile(r"(IVF|RQ|LSQ|PCA[RW]*|x)0+(?![0-9])")


class BuildPlan:
    """Checks all that it can before any work. `index` is empty, and trained if it was given so.

    `training` is then the fingerprint of the file that it came from. If `is_measured`, training is
    followed by measuring: `recall` is what is to be reached, if anything is, and `longer_codes` are
    the second codes to try if the first cannot.
    """

    index: faiss.Index

    def __init__(self, base: Vectors | Source, options: BuildOptions) -> None:
        _check_options(options)
        factory, train_size, trained = options.factory, options.train_size, options.trained
        given = None if trained is None else StoredIndex.open(Path(trained))
        self._open_sources(base, options, given)
        self.metric = options.metric or self.base.metric or "l2"
        self.recall = None if options.recall is None else float(options.recall)
        self.training: str | None = None
        self.measurement: Measurement | None = None
        self.longer_codes: tuple[int, ...] = ()
        self.is_measured = False
        self.links = int(options.links or 0)
        self._most_to_train = min(train_size or self.learn.n, self.learn.n)

        if given and trained is not None:
            self.training = self._adopt(given, Path(trained))
        elif factory or self.base.n < SMALLEST_COMPRESSED:
            self.create(factory, 0)
            self.is_measured = self.recall is not None and self.base.n >= SMALLEST_COMPRESSED
        else:
            self._choose(options)
        if factory and self.queries and not self.is_measured and not layers.is_vlq(self.index):
            raise ValueError(f"only a VLQ index can be fitted to queries, and {factory} is none")
        if self.links and (factory or given) and not layers.is_vlq(self.index):
            raise ValueError(f"only a VLQ index can have links, and {factory or trained} is none")
        if self.recall and not self.is_measured and (given or layers.is_vlq(self.index)):
            layers.set_parameters(self.index, target_recall=self.recall)

        nlist = getattr(layers.innermost(self.index), "nlist", 0)
        self.jobs = Inputs(
            base=self.base,
            learn=self.learn,
            factory=factory,
            metric=self.metric,
            train_size=train_size,
            training=self.training,
            nlist=nlist,
            recall=None if options.recall is None else self.recall,
            queries=self.queries,
            links=options.links,
        ).jobs
        self.train_size = min(train_size or self._enough_to_train(nlist), self.learn.n)

    def _open_sources(
        self, base: Vectors | Source, options: BuildOptions, given: StoredIndex | None
    ) -> None:
        if not isinstance(base, Source):
            previous = given.columns if given else None  # those of --train-only hold for the shards
            id_column = options.id_column
            if previous and id_column is None and options.ids is None:
                id_column = previous.id
            base = Source(
                base,
                column=options.column,
                id_column=id_column,
                ids=options.ids,
                id_type=options.id_type,
                previous=previous,
            )
        self.base = base
        self.learn = self._beside_base(options.learn, None) or base
        self.queries = self._beside_base(options.queries, "test")
        self.inputs = [*base.files, *self.learn.files]
        if self.queries:
            self.inputs += self.queries.files

    def _beside_base(self, vectors: Vectors | Source | None, dataset: str | None) -> Source | None:
        if vectors is None:
            return None
        if not isinstance(vectors, Source):
            vectors = Source(vectors, dataset, previous=self.base.columns)
        vectors.require_dimension(self.base.d, self.base.name)
        return vectors

    def _choose(self, options: BuildOptions) -> None:
        """Descriptors are many, and are best served by a short code unless a recall is asked."""
        self.is_measured, are_descriptors = True, False
        with suppress(ValueError):  # a bad row is reported later, after the outputs' checks
            are_descriptors = holds_descriptors(self.base, self.metric)
        if self.recall is None and not are_descriptors:
            self.recall = DEFAULT_RECALL
        if options.links is None:
            self.links = links_for(self.base.n, self.recall)
        codes: tuple[int, ...] = _SECOND_CODE_BITS
        if self.recall is None:
            codes = (0,)
        elif are_descriptors and self.recall < _BEYOND_A_SHORT_CODE:
            codes = (0, *_SECOND_CODE_BITS)
        self.create(None, codes[0])
        self.longer_codes = codes[1:]

    def create(self, factory: str | None, sq_bits: int) -> None:
        """Makes `index` anew. Without `factory`, one is chosen that has `sq_bits`."""
        metric = self.metric
        if metric not in METRICS:
            raise ValueError(f"metric is {metric!r}; use one of {', '.join(METRICS)}")
        n, d = self.base.n, self.base.d
        key = factory or choose_factory(n, d, self._most_to_train, sq_bits)
        if self.links and not factory and (codes := key.partition(",")[2]):
            key = f"{linked_cells_key(n, d, self._most_to_train)},{codes}"
        if metric == "cosine" and not key.startswith("L2norm,"):
            # Behind L2norm, Faiss would put an IDMap inside a refinement, which gives it no ids.
            key = re.sub(r"^(IDMap2?,(?=.*,(?:RFlat|Refine)))?", r"\1L2norm,", key)
        metric_type = faiss.METRIC_L2 if metric == "l2" else faiss.METRIC_INNER_PRODUCT
        self._take(faiss.index_factory(d, key, metric_type))
        if isinstance(ivf := layers.innermost(self.index), faiss.IndexIVF):
            quantizer = faiss.downcast_index(ivf.quantizer)
            if isinstance(quantizer, faiss.IndexHNSW):
                quantizer.hnsw.efSearch = _EF_SEARCH
            if not factory:  # Faiss would warn of a number of cells that the user did not choose
                ivf.cp.min_points_per_centroid = 1
        verb = "building" if factory else "chose"
        self.summary = f"{verb} {key} for {n:,} vectors of {d} dimensions, metric {metric}"

    def _adopt(self, given: StoredIndex, path: Path) -> str:
        index, self.measurement = given.index, Measurement.of(given.more)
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
            layers.innermost(self.index)._settings = {"alpha_is_floor": False}

    def _enough_to_train(self, nlist: int) -> int:
        """40 vectors a cell, as Faiss asks, and for the codebooks up to 128 MB."""
        for_codebooks = min(max((128 << 20) // (4 * self.base.d), 65_536), 200_000)
        return max(40 * nlist, for_codebooks)

    def announce(self, progress: Progress) -> None:
        self.describe_inputs(progress)
        progress.say(self.summary)

    def describe_inputs(self, progress: Progress) -> None:
        sources = filter(None, (self.base, self.learn, self.queries))
        for remark in dict.fromkeys(remark for source in sources for remark in source.remarks()):
            progress.say(remark)
        if self.base.likely_ids and not self.base.ids:
            options = " or ".join(f"--id-column {name!r}" for name in self.base.likely_ids)
            progress.say(f"ids will be row numbers; for what looks like the file's, pass {options}")

    def train(
        self,
        index: faiss.Index,
        progress: Progress,
        x: Floats | None = None,
        queries: Floats | None = None,
    ) -> None:
        """Trains `index`, which is `self.index` or its copy on a GPU.

        Without `x`, both the vectors and the queries are samples of all that there are.
        """
        count = self.train_size if x is None else len(x)
        progress.say(f"training on {count:,} vectors of {self.learn.name}")
        start = time.monotonic()
        if x is None:
            x = self.learn.sample(count)
            queries = self.queries.sample(MOST_TRAINING_QUERIES) if self.queries else None
        if self.queries and queries is not None and layers.is_vlq(index):
            progress.say(f"fitting it to {len(queries):,} queries of {self.queries.name}")
            index.train_with_queries(x, queries)
        else:
            index.train(x)
        progress.say(f"trained in {clock(time.monotonic() - start)}")


def check_recall(recall: object) -> None:
    if not (isinstance(recall, numbers.Real) and 0 < float(recall) <= 1):
        raise ValueError(f"recall is {recall!r}; it must be above 0 and at most 1, like 0.9")


def _check_options(options: BuildOptions) -> None:
    if options.train_size is not None and options.train_size < 1:
        raise ValueError(f"train_size is {options.train_size}; it must be at least 1")
    if options.recall is not None:
        check_recall(options.recall)
    if options.links is not None:
        whole_number("links", options.links, 0, _native.MOST_LINKS)
    if options.trained is not None:
        if options.factory or options.metric or options.train_size or options.learn is not None:
            raise ValueError(
                f"{options.trained} is trained, so it takes no factory, metric or learn set"
            )
        if options.queries is not None:
            raise ValueError(f"{options.trained} is trained; give the queries to --train-only")
    if options.factory:
        _check_factory(options.factory)


def _check_factory(key: str) -> None:
    check_graphs(key)
    if match := _ZERO_SIZE.search(key):
        raise ValueError(f"{key!r} has a size of 0, in {match[0]}; every size must be at least 1")
