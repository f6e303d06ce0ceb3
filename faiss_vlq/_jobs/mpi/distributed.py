"""One index over the ranks of an MPI job."""

from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import ArrayLike

from faiss_vlq._jobs import layers
from faiss_vlq._jobs.mpi.ranks import Ranks
from faiss_vlq._jobs.mpi.shard_per_rank import build_shards
from faiss_vlq._jobs.search import Results
from faiss_vlq._jobs.shards import Listing, check_complete, list_shards, load_merged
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
        self._index: faiss.Index | None = None  # a rank is idle if there are fewer shards
        with ranks.together(), ranks.sharing_cores():
            if paths := _deal(listings, folder)[ranks.rank]:
                self._index = load_merged(paths)
        self._agree(gpu)

    @classmethod
    def build(
        cls,
        base: Vectors,
        folder: StrPath,
        *,
        factory: str | None = None,
        metric: str | None = None,
        learn: Vectors | None = None,
        train_size: int | None = None,
        trained: StrPath | None = None,
        gpu: bool = False,
        verbose: bool = False,
        comm: Any = None,
    ) -> "DistributedIndex":
        """Rank 0 trains, and each rank writes its part of `base` as a shard in `folder`.

        Every rank is given the whole of `base`. The options are those of `build_index`.
        """
        self = cls.__new__(cls)
        self._ranks = Ranks(comm)
        ingredients = base, factory, metric, learn, train_size, trained
        self._index = build_shards(self._ranks, ingredients, Path(folder), gpu, verbose)
        self._agree(gpu)
        return self

    def search(
        self, x: ArrayLike | None, k: int, *, nprobe: int | None = None, alpha: float | None = None
    ) -> Results:
        """Distances and ids for the arguments of rank 0, returned on every rank."""
        ranks, request = self._ranks, None
        with ranks.together():
            if ranks.rank == 0:
                queries = np.ascontiguousarray(x, np.float32)
                if queries.ndim != 2 or queries.shape[1] != self.d:
                    raise ValueError(f"the queries have shape {queries.shape}, not (n, {self.d})")
                if k < 1:
                    raise ValueError(f"k is {k}; it must be at least 1")
                given = {"nprobe": nprobe, "alpha": alpha}
                parameters = {name: value for name, value in given.items() if value is not None}
                request = queries, k, self._defaults | parameters
        queries, k, parameters = ranks.comm.bcast(request)

        with ranks.together():
            distances = np.empty((len(queries), k), np.float32)
            ids = np.empty((len(queries), k), np.int64)
            if self._index:
                layers.set_parameters(self._index, **parameters)
        step = max(_RESULTS_A_ROUND // (k * ranks.size), 1)
        for start in range(0, len(queries), step):
            rows, mine = slice(start, start + step), None
            with ranks.together(), ranks.sharing_cores():
                if self._index:
                    mine = self._index.search(queries[rows], k)
            parts = [part for part in ranks.comm.allgather(mine) if part]
            distances[rows], ids[rows] = _best(parts, k, self.metric_type)
        return distances, ids

    def _agree(self, gpu: bool) -> None:
        """Makes the ranks' indexes act as parts of one."""
        ranks, index, facts, moments = self._ranks, self._index, None, None
        with ranks.together(), ranks.sharing_cores():
            if index:
                ivf = layers.innermost(index)
                defaults = {
                    key: getattr(ivf, key) for key in ("nprobe", "alpha") if hasattr(ivf, key)
                }
                moments = ivf._moments() if layers.is_vlq(index) else np.zeros(1, np.int64)
                facts = index.d, index.metric_type, defaults, moments.shape
        self.d, self.metric_type, self._defaults, shape = next(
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
            if index and gpu:
                self._index = layers.to_gpu(index, ranks.local_rank)


def _deal(listings: list[Listing], folder: StrPath) -> list[list[Path]]:
    """Each rank's shards. The folder may be shared, or on each machine's own disk."""
    everything = list(dict.fromkeys(entry for listing in listings for entry in listing))
    visible = [dict(listing) for listing in listings]
    hands: list[list[Path]] = [[] for _ in listings]
    for path in check_complete(everything, folder):
        holders = (hand for hand, seen in zip(hands, visible, strict=True) if path in seen)
        min(holders, key=len).append(path)
    return hands


def _best(parts: list[Results], k: int, metric_type: int) -> Results:
    """The top k of all parts, with equal distances in order of id, as one index has them."""
    distances, ids = np.hstack([part[0] for part in parts]), np.hstack([part[1] for part in parts])
    costs = -distances if metric_type == faiss.METRIC_INNER_PRODUCT else distances
    order = np.lexsort((ids, costs))[:, :k]
    return np.take_along_axis(distances, order, 1), np.take_along_axis(ids, order, 1)
