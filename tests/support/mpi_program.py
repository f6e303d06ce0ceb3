"""What test_mpi.py runs on every rank to try the Python class. Its folder holds the inputs."""

from pathlib import Path

import numpy as np
import pytest
from commands import KEY, D, N, assert_same_results
from mpi4py import MPI

from faiss_vlq import DistributedIndex, build_index, read_vectors, search_index

rank, size = MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size
queries = read_vectors("query.fvecs")


def assert_acts_as(index, whole):
    # Few regions, so that their choice matters; then more results than those regions hold.
    for k, settings in [
        (10, {"nprobe": 4, "alpha": 0.125}),
        (100, {"nprobe": 3, "alpha": 0.25}),
        (400, {"nprobe": 2, "alpha": 0.125}),
        (5, {}),
    ]:
        found = index.search(None if rank else queries, k, **settings)
        assert_same_results(found, search_index(whole, queries, k, **settings))


for metric in "l2", "cosine":
    index = DistributedIndex.build("base.fvecs", metric, factory=KEY, metric=metric)
    assert (index.ntotal, index.d) == (N, D)
    assert_acts_as(index, f"{metric}.index")

# Fewer shards than ranks, and more.
for count in 1, 5:
    for number in range(rank, count, size):
        build_index("base.fvecs", f"of{count}", trained="trained.index", shard=(number, count))
    MPI.COMM_WORLD.Barrier()
    index = DistributedIndex(f"of{count}")
    assert_acts_as(index, "l2.index")

# Each rank sees only its own disk.
build_index("base.fvecs", f"disk{rank}", trained="trained.index", shard=(rank, size))
assert_acts_as(DistributedIndex(f"disk{rank}"), "l2.index")

# A failure on one rank is raised on all, and leaves them in step.
with pytest.raises(RuntimeError, match=r"rank 0: the queries have shape \(2, 3\), not \(n, 16\)"):
    index.search(np.zeros((2, 3)), 1)
with pytest.raises(RuntimeError, match="rank 1: nowhere: it is not a folder"):
    DistributedIndex("nowhere" if rank == 1 else "of5")
with pytest.raises(RuntimeError, match=r"rank 1: query\.fvecs is not that of rank 0"):
    DistributedIndex.build("query.fvecs" if rank == 1 else "base.fvecs", "mixed", factory=KEY)
assert_acts_as(index, "l2.index")
Path(f"rank{rank}.passed").touch()
