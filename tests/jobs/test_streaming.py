"""Builds stream in batches, show their progress, and resume after a kill."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import faiss
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from commands import KEY, D, succeeds, write_inputs

import faiss_vlq
from faiss_vlq._jobs import progress
from faiss_vlq._vector_files import Source, write_vectors

BUILD = f"build base.fvecs -o x.index --factory {KEY}"

# Batches of 500 rows, a checkpoint after each, and SIGKILL on reading the fourth.
KILLED = f"""
import os, signal, sys
from faiss_vlq._cli import main
from faiss_vlq._jobs.build import checkpoint
from faiss_vlq._vector_files import source

source.BATCH_BYTES, checkpoint.MIN_SECONDS, checkpoint.WORK_PER_SNAPSHOT = {500 * 4 * D}, 0, 0
read = source.Source.read
source.Source.read = lambda self, start, stop: (
    os.kill(os.getpid(), signal.SIGKILL) if start == 1500 else read(self, start, stop)
)
main(sys.argv[1:])
"""


@pytest.fixture(scope="module")
def killed_build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed")
    write_inputs(folder)
    done = subprocess.run([sys.executable, "-c", KILLED, *BUILD.split()], cwd=folder)
    assert done.returncode == -signal.SIGKILL
    assert not (folder / "x.index").exists()
    faiss_vlq.build_index(folder / "base.fvecs", folder / "whole.index", factory=KEY)
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(killed_build, tmp_path, monkeypatch):
    shutil.copytree(killed_build, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def test_a_killed_build_resumes_and_gives_the_same_bytes(capsys, monkeypatch):
    reads, read = [], Source.read
    monkeypatch.setattr(Source, "read", lambda x, *rows: reads.append(rows) or read(x, *rows))
    log = succeeds(capsys, BUILD).err
    assert "resuming from x.index.checkpoint" in log and "training" not in log
    assert reads == [(1500, 3001)]
    assert Path("x.index").read_bytes() == Path("whole.index").read_bytes()
    assert not Path("x.index.checkpoint").exists()


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_is_not_used(capsys, damage):
    content = bytearray(Path("x.index.checkpoint").read_bytes())
    content[len(content) // 2] ^= damage == "flipped"
    Path("x.index.checkpoint").write_bytes(content[:-9] if damage == "cut" else content)
    assert "starting again" in succeeds(capsys, BUILD).err
    assert Path("x.index").read_bytes() == Path("whole.index").read_bytes()


@pytest.mark.parametrize("options", ["--metric ip", "--train-size 900", "--factory IVF8,Flat"])
def test_a_checkpoint_for_other_options_is_not_used(capsys, options):
    assert "starting again" in succeeds(capsys, f"{BUILD} {options}").err


def test_a_checkpoint_for_an_edited_file_is_not_used(capsys):
    base = np.array(faiss_vlq.read_vectors("base.fvecs"))
    base[1] += 1
    write_vectors("base.fvecs", base)
    assert "starting again" in succeeds(capsys, BUILD).err


def test_a_terminal_shows_the_time_remaining(monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", iter([0, 100, 150]).__next__)
    screen, terminal = os.openpty()
    with open(terminal, "w") as stderr, open(screen, "rb", 0) as shown:
        monkeypatch.setattr(sys, "stderr", stderr)
        with progress.Progress(True).counting("added", 1000, 5000) as update:
            update(1100)
            assert shown.read(99) == b"\radded 1,100 of 5,000 (22%), 1:05:00 remaining\x1b[K"
        monkeypatch.undo()


@pytest.mark.parametrize("name", ["large.fvecs", "large.parquet"])
def test_a_build_holds_a_batch_and_never_the_file(run_python, name):
    """By its process's resident memory, which counts mapped pages, Arrow's and those of C++."""
    x = np.random.default_rng(0).random((160_000, 256), np.float32)
    for path, rows in (f"small-{name}", x[:2000]), (name, x):
        if name.endswith(".fvecs"):
            write_vectors(path, rows)
        else:
            table = pa.table({"vector": pa.FixedSizeListArray.from_arrays(rows.ravel(), 256)})
            pq.write_table(table, path, row_group_size=2000, use_dictionary=False)
    trained = faiss.index_factory(256, KEY)
    trained.train_rounds, trained.encode_beam = 0, 1
    trained.train(x[:1000])
    faiss.write_index(trained, "trained.index")
    printed = run_python(f"""
        import os, re, faiss_vlq
        from faiss_vlq._vector_files import source

        os.chdir({os.getcwd()!r})
        source.BATCH_BYTES = 1 << 20
        for path in "small-{name}", "{name}":
            index = faiss_vlq.build_index(path, path + ".index", trained="trained.index")
            print(index.ntotal, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """)
    _, small_kilobytes, count, large_kilobytes = map(int, printed.split())
    assert count == len(x)
    assert 1024 * (large_kilobytes - small_kilobytes) < x.nbytes / 3
