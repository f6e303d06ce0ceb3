"""One index over the ranks of an MPI job."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_vlq._index import layers
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.ids.given import GivenIds, as_ids, unknown_ids, unpadded
from faiss_vlq._jobs.merge import load_merged
from faiss_vlq._jobs.mpi.ranks import Ranks
from faiss_vlq._jobs.mpi.shard_per_rank import build_shards
from faiss_vlq._jobs.results import Found, Results
from faiss_vlq._jobs.serving.id_filter import IdFilter
from faiss_vlq._jobs.serving.live_index import LiveIndex
from faiss_vlq._jobs.serving.lock import Lock
from faiss_vlq._jobs.serving.open_index import check_threshold
from faiss_vlq._jobs.serving.searcher import Settings
from faiss_vlq._jobs.shards import Listing, check_complete, list_shards
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import StrPath, Vectors
from faiss_vlq._vector_files.id_column import Ids

_RESULTS_A_ROUND = 1 << 22  # from all ranks together


class DistributedIndex:
    """Searches the shards in `folder` as one index, over any number of MPI ranks.

    Every rank of `comm`, by default all of the job's, makes each call. If a call fails on one,
    it raises RuntimeError on all. With `gpu`, the ranks of a machine take its devices in turn.
    """

    d: int
    ntotal: int
    metric_type: int

    def __init__(self, folder: StrPath, *, gpu: bool = False, comm: Any = None) -> None:
        self._ranks = ranks = Ranks(comm)
        with ranks.together():
            if not Path(folder).is_dir():
                raise ValueError(f"{folder}: it is not a folder of shards")
            listing = list_shards([folder])
        listings = ranks.comm.allgather(listing)
        stored = None  # a rank is idle if there are fewer shards
        with ranks.together(), ranks.sharing_cores():
            if paths := _deal(listings, folder)[ranks.rank]:
                stored = load_merged(paths)
        self._agree(stored, folder, gpu)

    @classmethod
    def build(
        cls,
        base: Vectors,
        folder: StrPath,
        *,
        gpu: bool = False,
        verbose: bool = False,
        comm: Any = None,
        **options: Any,
    ) -> "DistributedIndex":
        """Rank 0 trains, and each rank writes its part of `base` as a shard in `folder`.

        Every rank is given the whole of `base`. The options are those of `build_index`, but for
        `train_only`, `shard` and `force`.
        """
        build_options = BuildOptions(**options)
        self = cls.__new__(cls)
        self._ranks = Ranks(comm)
        stored = build_shards(self._ranks, base, build_options, Path(folder), gpu, verbose)
        self._agree(stored, folder, gpu)
        return self

    def search(
        self,
        x: ArrayLike | None,
        k: int,
        *,
        only: GivenIds | None = None,
        threshold: float | None = None,
        **settings: float | None,
    ) -> Results:
        """Distances and ids for the arguments of rank 0, returned on every rank.

        The options are those of `OpenIndex.search`.
        """
        found = self._find(x, k, only, threshold, settings)
        return found.distances, found.ids

    def _find(
        self,
        x: ArrayLike | None,
        k: int,
        only: GivenIds | None,
        threshold: float | None,
        settings: Settings,
    ) -> Found:
        ranks, part, request, began = self._ranks, self._part, None, time.perf_counter()
        with ranks.together():
            if ranks.rank == 0:
                queries = np.ascontiguousarray(x, np.float32)
                if queries.ndim != 2 or queries.shape[1] != self.d:
                    raise ValueError(f"the queries have shape {queries.shape}, not (n, {self.d})")
                if k < 1:
                    raise ValueError(f"k is {k}; it must be at least 1")
                if threshold is not None:
                    check_threshold(threshold)
                request = queries, k, None if only is None else as_ids(only), threshold, settings
        queries, k, only_ids, threshold, settings = ranks.comm.bcast(request)
        among = None if only_ids is None else self._filter(only_ids)

        with ranks.together():
            distances = np.empty((len(queries), k), np.float32)
            labels = np.empty((len(queries), k), np.int64)
            ids = np.empty(labels.shape, object) if self._outline.id_type == "string" else labels
        step = max(_RESULTS_A_ROUND // (k * ranks.size), 1)
        for start in range(0, len(queries), step):
            rows, mine = slice(start, start + step), None
            with ranks.together(), ranks.sharing_cores():
                if part:
                    hits = part.search_labels(queries[rows], k, among, threshold, settings)
                    mine = (*hits, part.stored.ids_of(hits[1]))
            parts = [theirs for theirs in ranks.comm.allgather(mine) if theirs]
            distances[rows], labels[rows], ids[rows] = _best(parts, k, self.metric_type)
        return Found(distances, labels, ids, time.perf_counter() - began)

    def _filter(self, ids: Ids) -> IdFilter:
        ids = unpadded(ids, self._has)
        is_known = self._has(ids)
        with self._ranks.together():
            if not is_known.all():
                raise ValueError(f"{self._name}: {unknown_ids(ids[~is_known])}")
        return IdFilter(ids)

    def _has(self, ids: Ids) -> NDArray[np.bool_]:
        """Whether any rank has each id."""
        with self._ranks.together():
            mine = self._part.has(ids) if self._part else np.zeros(len(ids), bool)
        return np.asarray(np.any(self._ranks.comm.allgather(mine), axis=0))

    def _agree(self, stored: StoredIndex | None, folder: StrPath, gpu: bool) -> None:
        """Makes the ranks' indexes act as parts of one. A rank without shards has None."""
        ranks, facts, moments = self._ranks, None, None
        with ranks.together(), ranks.sharing_cores():
            if stored:
                index = stored.index
                is_vlq = layers.is_vlq(index)
                moments = layers.innermost(index)._moments() if is_vlq else np.zeros(1, np.int64)
                # All that a command must know of the index to read its other files.
                empty = faiss.IndexFlat(index.d, index.metric_type)
                facts = replace(stored, index=empty, strings=None), moments.shape
        self._outline, shape = next(theirs for theirs in ranks.comm.allgather(facts) if theirs)
        self.d, self.metric_type = self._outline.index.d, self._outline.index.metric_type
        self.ntotal = ranks.comm.allreduce(stored.index.ntotal if stored else 0)

        # Regions are ranked by what they hold, so a shard left to itself would scan others than
        # the whole index does. Each is given the sums over all shards.
        statistics = np.zeros(shape, np.int64)
        ranks.comm.Allreduce(statistics.copy() if moments is None else moments, statistics)
        self._name = str(folder)
        self._part = LiveIndex(stored, self._name, Lock()) if stored else None
        with ranks.together():
            if stored and layers.is_vlq(stored.index):
                layers.innermost(stored.index)._set_statistics(statistics)
            if self._part and gpu:
                self._part.move_to_gpu(ranks.local_rank)


def _deal(listings: list[Listing], folder: StrPath) -> list[list[Path]]:
    """Each rank's shards. The folder may be shared, or on each machine's own disk."""
    everything = list(dict.fromkeys(entry for listing in listings for entry in listing))
    visible = [dict(listing) for listing in listings]
    hands: list[list[Path]] = [[] for _ in listings]
    for path in check_complete(everything, folder):
        holders = (hand for hand, seen in zip(hands, visible, strict=True) if path in seen)
        min(holders, key=len).append(path)
    return hands


def _best(parts: list[tuple[NDArray[Any], ...]], k: int, metric_type: int) -> list[NDArray[Any]]:
    """The top k distances, labels and ids. Ties are in order of label, as in one index."""
    distances, labels, ids = (np.hstack(arrays) for arrays in zip(*parts, strict=True))
    costs = -distances if metric_type == faiss.METRIC_INNER_PRODUCT else distances
    order = np.lexsort((labels, costs))[:, :k]
    return [np.take_along_axis(array, order, 1) for array in (distances, labels, ids)]
