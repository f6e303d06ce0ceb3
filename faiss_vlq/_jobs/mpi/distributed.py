"""One index over the ranks of an MPI job."""

import time
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike, NDArray

from faiss_vlq._index import layers
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.merge import load_merged
from faiss_vlq._jobs.mpi.ranks import Ranks
from faiss_vlq._jobs.mpi.shard_per_rank import build_shards
from faiss_vlq._jobs.search import Found, Results
from faiss_vlq._jobs.shards import Listing, check_complete, list_shards
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import StrPath, Vectors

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
        self._part: StoredIndex | None = None  # a rank is idle if there are fewer shards
        with ranks.together(), ranks.sharing_cores():
            if paths := _deal(listings, folder)[ranks.rank]:
                self._part = load_merged(paths)
        self._agree(gpu)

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
        self._part = build_shards(self._ranks, base, build_options, Path(folder), gpu, verbose)
        self._agree(gpu)
        return self

    def search(
        self,
        x: ArrayLike | None,
        k: int,
        *,
        nprobe: int | None = None,
        alpha: float | None = None,
        k_factor: float | None = None,
    ) -> Results:
        """Distances and ids for the arguments of rank 0, returned on every rank."""
        found = self._find(x, k, nprobe=nprobe, alpha=alpha, k_factor=k_factor)
        return found.distances, found.ids

    def _find(self, x: ArrayLike | None, k: int, **given: float | None) -> Found:
        ranks, part, request, began = self._ranks, self._part, None, time.perf_counter()
        with ranks.together():
            if ranks.rank == 0:
                queries = np.ascontiguousarray(x, np.float32)
                if queries.ndim != 2 or queries.shape[1] != self.d:
                    raise ValueError(f"the queries have shape {queries.shape}, not (n, {self.d})")
                if k < 1:
                    raise ValueError(f"k is {k}; it must be at least 1")
                parameters = {name: value for name, value in given.items() if value is not None}
                request = queries, k, self._defaults | parameters
        queries, k, parameters = ranks.comm.bcast(request)

        with ranks.together():
            distances = np.empty((len(queries), k), np.float32)
            labels = np.empty((len(queries), k), np.int64)
            ids = np.empty(labels.shape, object) if self._id_type == "string" else labels
            if part:
                layers.set_parameters(part.index, **parameters)
        step = max(_RESULTS_A_ROUND // (k * ranks.size), 1)
        for start in range(0, len(queries), step):
            rows, mine = slice(start, start + step), None
            with ranks.together(), ranks.sharing_cores():
                if part:
                    mine = part.index.search(queries[rows], k)
                    mine = (*mine, part.ids_of(mine[1]))
            parts = [theirs for theirs in ranks.comm.allgather(mine) if theirs]
            distances[rows], labels[rows], ids[rows] = _best(parts, k, self.metric_type)
        return Found(distances, labels, ids, time.perf_counter() - began)

    def _agree(self, gpu: bool) -> None:
        """Makes the ranks' indexes act as parts of one."""
        ranks, part, facts, moments = self._ranks, self._part, None, None
        index = part.index if part else None
        with ranks.together(), ranks.sharing_cores():
            if part and index:
                ivf, defaults = layers.innermost(index), layers.parameters(index)
                moments = ivf._moments() if layers.is_vlq(index) else np.zeros(1, np.int64)
                facts = (
                    index.d,
                    index.metric_type,
                    defaults,
                    moments.shape,
                    part.columns,
                    part.id_type,
                )
        self.d, self.metric_type, self._defaults, shape, self._columns, self._id_type = next(
            theirs for theirs in ranks.comm.allgather(facts) if theirs
        )
        self.ntotal = ranks.comm.allreduce(index.ntotal if index else 0)

        # Regions are ranked by what they hold, so a shard left to itself would scan others than
        # the whole index does. Each is given the sums over all shards.
        statistics = np.zeros(shape, np.int64)
        ranks.comm.Allreduce(statistics.copy() if moments is None else moments, statistics)
        with ranks.together():
            if index and layers.is_vlq(index):
                layers.innermost(index)._set_statistics(statistics)
            if part and gpu:
                part.index = layers.to_gpu(index, ranks.local_rank)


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
