"""Real MPI ranks on this machine."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import KEY, command_on, needs_mpi, python_on, write_inputs

from faiss_vlq import build_index, merge_shards, read_vectors, search_index
from faiss_vlq._vector_files import write_vectors

pytestmark = needs_mpi


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpi")
    base, _ = write_inputs(folder)
    build_index(base, folder / "trained.index", factory=KEY, train_only=True)
    for metric in "l2", "cosine":
        build_index(base, folder / f"{metric}.index", factory=KEY, metric=metric)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("builders", "searchers"), [(2, 3), (3, 2)])
def test_the_commands_give_the_results_of_one_index(builders, searchers):
    built = command_on(builders, f"build base.fvecs -o parts --factory {KEY}")
    assert built.stdout == f"wrote {builders} shards in parts: 3,001 vectors\n", built.stderr
    assert built.stderr.count("training on") == 1
    assert len(os.listdir("parts")) == builders
    merge_shards("parts", "merged.index")
    assert Path("merged.index").read_bytes() == Path("l2.index").read_bytes()

    options = "--nprobe 4 --alpha 0.2 --groundtruth truth.ivecs -o ids.npy"
    found = command_on(searchers, f"search parts query.fvecs {options}")
    assert found.returncode == 0 and found.stdout.count("R@10 =") == 1, found.stderr
    expected = search_index("l2.index", "query.fvecs", 100, nprobe=4, alpha=0.2)[1]
    np.testing.assert_array_equal(read_vectors("ids.npy"), expected)


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_python_class(ranks):
    done = python_on(
        ranks, "-m", "mpi4py", str(Path(__file__).parents[1] / "support/mpi_program.py")
    )
    assert done.returncode == 0, done.stderr
    assert len(list(Path().glob("rank*.passed"))) == ranks


def test_a_failing_rank_ends_the_job_with_its_message():
    base = np.array(read_vectors("base.fvecs"))
    base[2500, 3] = np.nan
    write_vectors("bad.fvecs", base)
    done = command_on(3, "build bad.fvecs -o parts --trained trained.index")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.count("error: rank 2: bad.fvecs: row 2,500, column 3") == 1


def test_a_missing_shard_ends_the_job():
    build_index("base.fvecs", "parts", trained="trained.index", shard=(0, 2))
    done = command_on(2, "search parts query.fvecs")
    assert done.returncode == 1 and done.stderr.count("shard 1 of 2") == 1


def test_a_killed_rank_ends_the_job_and_the_next_one_goes_on():
    program = """
import os, signal, sys
from mpi4py import MPI
from faiss_vlq._cli import main
from faiss_vlq._vector_files import Source
if MPI.COMM_WORLD.rank == 1:
    Source.read = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
main(sys.argv[1:])
"""
    command = f"build base.fvecs -o parts --factory {KEY}"
    killed = python_on(2, "-c", program, *command.split(), "--mpi")
    assert killed.returncode != 0 and "timed out" not in (killed.stdout + killed.stderr).lower()
    again = command_on(2, command)
    assert "resuming from" in again.stderr and "training on" not in again.stderr
    merge_shards("parts", "merged.index")
    assert Path("merged.index").read_bytes() == Path("l2.index").read_bytes()


def test_a_target_and_what_was_measured_reach_every_rank():
    built = command_on(2, "build base.fvecs -o parts --metric cosine --recall 0.95")
    assert built.stderr.count("saved target_recall 0.95") == 1, built.stderr
    merge_shards("parts", "merged.index")
    build_index("base.fvecs", "whole.index", metric="cosine", recall=0.95)
    assert Path("merged.index").read_bytes() == Path("whole.index").read_bytes()

    # So many results that the saved nprobe would not do.
    assert command_on(2, "search parts query.fvecs -k 2500 -o ids.npy").returncode == 0
    assert (read_vectors("ids.npy") >= 0).all()
