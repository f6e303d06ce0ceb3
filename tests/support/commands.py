"""Small files, and the command line run on them, for the tests of builds, shards and MPI."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import faiss
import numpy as np
import pytest

from faiss_vlq._cli import main
from faiss_vlq._vector_files import write_vectors

KEY, N, D = "IVF16_VLQ4,PQ4x4fs", 3001, 16

MPIEXEC = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")
needs_mpi = pytest.mark.skipif(not (MPIEXEC and find_spec("mpi4py")), reason="needs faiss-vlq[mpi]")


def write_inputs(folder):
    """Rows sorted along one axis, so that each shard fills other regions than the whole does."""
    rng = np.random.default_rng(5)
    x = (rng.normal(size=(N + 40, 6)) @ rng.normal(size=(6, D))).astype(np.float32)
    base, queries = x[:N][np.argsort(x[:N, 0])], x[N:]
    base[::500] = base[0]  # equal distances in different shards
    queries[0] = base[0]
    write_vectors(folder / "base.fvecs", base)
    write_vectors(folder / "query.fvecs", queries)
    write_vectors(folder / "truth.ivecs", faiss.knn(queries, base, 10)[1])
    return base, queries


def succeeds(capsys, command):
    """Standard output and standard error."""
    status, output = main(command.split()), capsys.readouterr()
    assert status == 0, output.err
    return output


def fails(capsys, command):
    """The message."""
    status, message = main(command.split()), capsys.readouterr().err.splitlines()[-1]
    assert status == 1 and message.startswith("faiss-vlq: error: ")
    return message


def python_on(ranks, *arguments):
    """A job that hangs is ended by mpiexec, and fails its test."""
    loopback = {"HYDRA_IFACE": "lo", "UCX_TLS": "self,sm", "FI_TCP_IFACE": "lo"}
    return subprocess.run(
        [MPIEXEC, "-n", str(ranks), sys.executable, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        env=os.environ | loopback | {"MPIEXEC_TIMEOUT": "300"},
    )


def command_on(ranks, command):
    return python_on(ranks, "-m", "faiss_vlq", *command.split(), "--mpi")


def assert_same_results(found, expected):
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-5, atol=1e-5)
