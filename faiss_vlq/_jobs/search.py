"""Searching an index file with a file of queries."""

import time

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._jobs.ids.given import read_ids_for, unpadded
from faiss_vlq._jobs.results import Found, Results
from faiss_vlq._jobs.serving.id_filter import IdFilter
from faiss_vlq._jobs.serving.open_index import OpenIndex, check_threshold
from faiss_vlq._jobs.serving.searcher import Settings
from faiss_vlq._vector_files import IdList, Source, StrPath, Vectors
from faiss_vlq._vector_files.id_column import Ids


def search_index(
    index: StrPath,
    queries: Vectors,
    k: int = 10,
    *,
    column: str | None = None,
    only: IdList | None = None,
    threshold: float | None = None,
    gpu: bool = False,
    **settings: float | None,
) -> Results:
    """The distances and ids of each query's k nearest vectors.

    It reads the whole index on every call, so for more than one, use `open_index`. `index` is an
    index file or a folder of shards, `queries` a vector file or an array, and `only` a list or a
    file of ids. The rest is as in `OpenIndex.search`; the settings include `recall` and `nprobe`.
    """
    job = SearchJob(index, only, threshold, gpu, settings)
    source = Source(queries, "test", column=column, previous=job.live.stored.columns)
    source.require_dimension(job.live.d, index)
    found = job.run(source, k)
    return found.distances, found.ids


class SearchJob:
    """An open index, and all that its searches have in common."""

    def __init__(
        self,
        index: StrPath,
        only: IdList | None,
        threshold: float | None,
        gpu: bool,
        settings: Settings,
    ) -> None:
        if threshold is not None:
            check_threshold(threshold)
        self._threshold = threshold
        self._settings = {name: value for name, value in settings.items() if value is not None}
        self.live = live = OpenIndex(index, _one_job=True)._live
        self.only_ids: Ids | None = None
        self._only: IdFilter | None = None
        if only is not None:
            self.only_ids = unpadded(read_ids_for(live.stored, live.name, only), live.has)
            self._only = live.prepare(self.only_ids, missing_ok=False)
        if gpu:
            live.move_to_gpu()
        if isinstance(layers.innermost(live.stored.index), faiss.IndexIVFPQR):
            # Faiss has no parameter for its k_factor, and nobody else has this index.
            layers.set_parameters(live.stored.index, k_factor=self._settings.pop("k_factor", None))

    def run(self, queries: Source, k: int) -> Found:
        if k < 1:
            raise ValueError(f"k is {k}; it must be at least 1")
        shape = queries.n, k
        distances, labels = np.empty(shape, np.float32), np.empty(shape, np.int64)
        seconds = 0.0
        for first, batch in queries.batches(range(queries.n)):
            rows, start = slice(first, first + len(batch)), time.perf_counter()
            distances[rows], labels[rows] = self.live.search_labels(
                batch, k, self._only, self._threshold, self._settings
            )
            seconds += time.perf_counter() - start
        return Found(distances, labels, self.live.stored.ids_of(labels), seconds)
