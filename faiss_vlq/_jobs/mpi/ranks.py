"""The ranks of an MPI job, kept from waiting for one that has failed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import faiss

from faiss_vlq._jobs.failures import EXPECTED, describe


class RankError(RuntimeError):
    """Some rank failed. Every rank raises this, with the same message."""


class _Stopped(Exception):
    """Another rank has failed, so this one gives up."""


def import_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter for want of a library
        raise ImportError(f"MPI is not available ({error}); pip install 'faiss-vlq[mpi]'") from None
    return MPI


class Ranks:
    def __init__(self, comm: Any = None) -> None:
        mpi = import_mpi()
        from mpi4py.util.pkl5 import Intracomm  # sends arrays without a copy, and past 2 GB

        # A communicator of our own keeps our messages from the caller's.
        self.comm: Any = Intracomm((mpi.COMM_WORLD if comm is None else comm).Dup())
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        machine = self.comm.Split_type(mpi.COMM_TYPE_SHARED)
        self.local_rank: int = machine.rank
        cpus = os.sched_getaffinity(0)
        self._sharers = sum(1 for theirs in machine.allgather(cpus) if theirs & cpus)
        machine.Free()
        if comm is None:
            _check_launcher(self.size)

    @contextmanager
    def together(self) -> Iterator[None]:
        """Work that calls no MPI. If it fails on any rank, all of them raise RankError."""
        cause, message, alarms = None, None, []
        try:
            yield
        except _Stopped:
            pass
        except BaseException as error:
            cause = error
            message = describe(error) if isinstance(error, EXPECTED) else repr(error)
            alarms = [self.comm.Isend(b"", rank) for rank in range(self.size) if rank != self.rank]
        self._wait_for_all()
        failed = {rank: text for rank, text in enumerate(self.comm.allgather(message)) if text}
        for rank in failed.keys() - {self.rank}:
            self.comm.Recv(bytearray(), rank)
        for alarm in alarms:
            alarm.Wait()
        if failed:
            rank, text = next(iter(failed.items()))
            everywhere = list(failed.values()) == [text] * self.size
            raise RankError(text if everywhere else f"rank {rank}: {text}") from cause

    def poll(self) -> None:
        """Leaves the `together` block early if another rank has failed."""
        if self.comm.Iprobe():
            raise _Stopped

    @contextmanager
    def sharing_cores(self) -> Iterator[None]:
        """Divides the threads among the ranks that run on the same cores."""
        threads = faiss.omp_get_max_threads()
        if "OMP_NUM_THREADS" not in os.environ:
            share = max(len(os.sched_getaffinity(0)) // self._sharers, 1)
            faiss.omp_set_num_threads(min(threads, share))
        try:
            yield
        finally:
            faiss.omp_set_num_threads(threads)

    def _wait_for_all(self) -> None:
        # MPI's own wait spins, on the cores that the ranks being waited for could use.
        barrier, start = self.comm.Ibarrier(), time.monotonic()
        while not barrier.Test():
            waited = time.monotonic() - start
            if waited > 1e-3:
                time.sleep(min(waited / 50, 0.05))


def _check_launcher(size: int) -> None:
    """Under another MPI's launcher each process is alone, and would do the whole job."""
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if size == 1 and os.environ.get(name, "1") != "1":
            raise RuntimeError(
                f"the launcher started {os.environ[name]} ranks, but mpi4py sees only this one; "
                "use the mpiexec of the MPI library that mpi4py loads"
            )
