"""A build over the ranks of an MPI job."""

from pathlib import Path
from typing import Any

import faiss

from faiss_vlq._jobs import layers
from faiss_vlq._jobs.build import build_shard, make_folder, resume_or_train
from faiss_vlq._jobs.checkpoint import Checkpoint
from faiss_vlq._jobs.mpi.ranks import Ranks
from faiss_vlq._jobs.plan import BuildPlan
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import SHARD_NAMES, require_shardable


def build_shards(
    ranks: Ranks, arguments: tuple[Any, ...], folder: Path, gpu: bool, verbose: bool
) -> faiss.Index:
    """Trains on rank 0, and returns this rank's shard. `arguments` are those of a BuildPlan."""
    device = ranks.local_rank if gpu else None
    with ranks.together():
        plan = BuildPlan(*arguments)
        require_shardable(plan.index)
        make_folder(folder)
        if gpu:
            layers.to_gpu(plan.index, ranks.local_rank)  # a rank without one fails now
        data = plan.base.fingerprint()
    everyones = ranks.comm.allgather(data)

    serialized, leader = None, Progress(verbose and ranks.rank == 0)
    with ranks.together():
        if data != everyones[0]:
            raise ValueError(f"{plan.base.name} is not that of rank 0; give each rank all of it")
    with ranks.together():
        if ranks.rank == 0:
            leader.say(plan.summary)
            training = Checkpoint(folder / "trained", plan.job(range(0)), leader)
            trained = resume_or_train(plan, training, device, leader)
            serialized = faiss.serialize_index(layers.to_cpu(trained))
    serialized = ranks.comm.bcast(serialized)

    with ranks.together(), ranks.sharing_cores():
        trained = faiss.deserialize_index(serialized)
        progress = Progress(verbose, f"rank {ranks.rank}: ")
        index = build_shard(
            plan, trained, folder, ranks.rank, ranks.size, device, progress, ranks.poll
        )
    with ranks.together():
        if ranks.rank == 0:
            training.discard()
        # The new shards replace those of an earlier build, as a new index file would the old.
        for path in [*folder.glob(SHARD_NAMES), *folder.glob(f"{SHARD_NAMES}.checkpoint")]:
            if f"-of-{ranks.size:05}." not in path.name:
                path.unlink(missing_ok=True)
    return index
