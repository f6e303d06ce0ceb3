"""A build over the ranks of an MPI job."""

from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._jobs.build.job import ShardJob, resume_or_train
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.build.plan import BuildPlan
from faiss_vlq._jobs.mpi.ranks import Ranks
from faiss_vlq._jobs.output_checks import check_folder
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import SHARD_NAMES
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import Vectors


def build_shards(
    ranks: Ranks, base: Vectors, options: BuildOptions, folder: Path, gpu: bool, verbose: bool
) -> StoredIndex:
    """Trains on rank 0, and returns this rank's shard."""
    device = ranks.local_rank if gpu else None
    with ranks.together():
        check_folder(folder)
        plan = BuildPlan(base, options)
        job = ShardJob(
            plan, folder, ranks.rank, ranks.size, Progress(verbose, f"rank {ranks.rank}: ")
        )
        if gpu:
            layers.to_gpu(plan.index, ranks.local_rank)  # a rank without one fails now
    everyones = ranks.comm.allgather(job.shard.data)

    message, leader = None, Progress(verbose and ranks.rank == 0)
    with ranks.together():
        if job.shard.data != everyones[0]:
            raise ValueError(f"{plan.base.name} is not that of rank 0; give each rank all of it")
    with ranks.together():
        if ranks.rank == 0:
            plan.announce(leader)
            checkpoint = Checkpoint(folder / "trained", plan.jobs(range(0)), leader)
            trained = layers.to_cpu(resume_or_train(plan, checkpoint, device, leader))
            serialized = faiss.serialize_index(trained).tobytes()
            is_saved = checkpoint.is_kept() and not plan.training and checkpoint.path.exists()
            stored = checkpoint.path.read_bytes() if is_saved else serialized
            message = serialized, plan.training or notes.fingerprint(stored), plan.measurement
    serialized, training, plan.measurement = ranks.comm.bcast(message)

    with ranks.together(), ranks.sharing_cores():
        trained = faiss.deserialize_index(np.frombuffer(serialized, np.uint8))
        shard = job.run(trained, training, device, ranks.poll)
    with ranks.together():
        if ranks.rank == 0:
            checkpoint.discard()
        # The new shards replace those of an earlier build, as a new index file would the old.
        for path in [*folder.glob(SHARD_NAMES), *folder.glob(f"{SHARD_NAMES}.checkpoint")]:
            if f"-of-{ranks.size:05}." not in path.name:
                path.unlink(missing_ok=True)
    return shard
