"""A command that runs on every rank of an MPI job."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from faiss_vlq._jobs.failures import EXPECTED, describe
from faiss_vlq._jobs.mpi.ranks import RankError, Ranks


@contextmanager
def mpi_job() -> Iterator[Ranks]:
    """A failure anywhere in the block ends the whole job, and is reported once."""
    ranks = Ranks()
    try:
        yield ranks
    except RankError as error:
        if ranks.rank == 0:
            print(f"faiss-vlq: error: {error}", file=sys.stderr, flush=True)
        ranks.comm.Barrier()  # a launcher may kill all ranks as soon as one exits
        sys.exit(1)
    except BaseException as error:
        # The others do not know, and may be waiting for this rank.
        if isinstance(error, EXPECTED):
            print(f"faiss-vlq: error: rank {ranks.rank}: {describe(error)}", file=sys.stderr)
        elif not isinstance(error, KeyboardInterrupt):
            traceback.print_exc()
        sys.stderr.flush()
        ranks.comm.Abort(1)
