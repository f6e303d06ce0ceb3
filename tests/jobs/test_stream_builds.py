"""Builds from a pipe or an iterable, which can be read only once."""

import io
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from commands import fails, succeeds

from faiss_vlq import build_index, file_info, merge_shards, search_index
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._vector_files import stream, write_vectors

N, D = 600, 16
X = np.random.default_rng(0).integers(0, 256, (N, D)).astype(np.uint8)
KEY = "IVF4_VLQ2,PQ8x4fs+SQ8"
IDS = {"int": (np.arange(N) * 10**10).tolist(), "string": [f"é {i}" for i in range(N)]}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    path = tmp_path_factory.mktemp("stream") / "trained.index"
    build_index(X, path, factory=KEY, train_only=True)
    return path


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(stream, "BATCH_BYTES", 70 * 4 * D)


def batches(size, ids=None, stop=N):
    for first in range(0, stop, size):
        rows = slice(first, min(first + size, stop))
        yield X[rows] if ids is None else (X[rows], ids[rows])


def contents(suffix):
    if suffix == ".npy":
        saved = io.BytesIO()
        for x in batches(250):
            np.save(saved, x)
        return saved.getvalue()
    write_vectors(Path(f"x{suffix}"), X)
    return Path(f"x{suffix}").read_bytes()


def pipe_of(name, data):
    def write():
        with suppress(BrokenPipeError):
            Path(name).write_bytes(data)

    os.mkfifo(name)
    threading.Thread(target=write, daemon=True).start()
    return name


def assert_as_from_an_array(**options):
    build_index(X, "whole.index", **options)
    assert Path("x.index").read_bytes() == Path("whole.index").read_bytes()
    assert not Path("x.index.checkpoint").exists()


@pytest.mark.parametrize(
    ("name", "suffix"),
    [("pipe", ".fvecs"), ("pipe", ".bvecs"), ("pipe", ".npy"), ("pipe.u8bin", ".u8bin")],
)
def test_a_pipe_gives_the_index_that_an_array_does(capsys, trained, name, suffix):
    succeeds(capsys, f"build {pipe_of(name, contents(suffix))} -o x.index --trained {trained}")
    assert_as_from_an_array(trained=trained)


def test_standard_input_is_a_pipe(trained):
    command = [
        sys.executable,
        "-m",
        "faiss_vlq",
        "build",
        "-",
        "-o",
        "x.index",
        "--trained",
        trained,
    ]
    subprocess.run(command, input=contents(".bvecs"), check=True, capture_output=True)
    assert_as_from_an_array(trained=trained)


def test_it_learns_from_a_sample_and_makes_links():
    build_index(list(batches(100)), "x.index", learn=X, factory=KEY, links=4)
    assert file_info("x.index")["links"] == 4
    assert_as_from_an_array(factory=KEY, links=4)


@pytest.mark.parametrize("kind", IDS)
def test_parts_with_their_own_ids_merge(trained, kind):
    ids = IDS[kind]
    build_index(batches(90, ids, 300), "a.index", trained=trained)
    build_index(iter([X[300:450], X[450:]]), "b.index", trained=trained, ids=ids[300:])
    merge_shards(["a.index", "b.index"], "x.index")
    assert search_index("x.index", X, 1, nprobe=4, alpha=1)[1][:, 0].tolist() == ids


def build_shards(trained, *parts):
    for number, rows in enumerate(parts):
        ids = np.arange(N)[rows]
        build_index([(X[ids], ids)], "parts", trained=trained, shard=(number, len(parts)))


def test_shards_hold_their_own_streams_and_merge_into_the_whole(trained):
    build_shards(trained, slice(0), slice(250), slice(250, N))
    assert file_info("parts")["ntotal"] == N
    merge_shards("parts", "x.index")
    assert_as_from_an_array(trained=trained, ids=np.arange(N))
    Path("parts/shard-00001-of-00003.index").unlink()
    with pytest.raises(ValueError, match=r"shard 1 of 3 .* is missing"):
        merge_shards("parts")


@pytest.mark.parametrize("key", [KEY, "IVF4,PQ8x4fs", "IVF4,Flat"])
def test_the_ids_of_shards_may_interleave_but_not_repeat(key):
    build_index(X, "trained.index", factory=key, train_only=True)
    build_shards("trained.index", slice(0, N, 2), slice(1, N, 2))
    assert merge_shards("parts").ntotal == N
    build_shards("trained.index", slice(301), slice(300, N))
    with pytest.raises(ValueError, match="id 300 is in an earlier file too"):
        merge_shards("parts")


@pytest.mark.parametrize("ids", [None, IDS["string"]])
def test_a_shard_needs_integer_ids(trained, ids):
    with pytest.raises(ValueError, match="give integer ids that no other shard has"):
        build_index(batches(100, ids), "parts", trained=trained, shard=(0, 2))


@pytest.mark.parametrize("key", ["IVF1,PQ8x4fs", "PCA8,IVF3,PQ4x4fsr", "IVF2,RaBitQfs"])
def test_fast_scan_shards_merge_at_any_length_of_their_lists(key):
    """At 128 vectors, a block's bytes, Faiss's own merge writes beyond the first key's list."""
    build_index(X, "trained.index", factory=key, train_only=True)
    build_shards("trained.index", slice(128), slice(128, 141), slice(141, N), slice(0))
    merge_shards("parts", "x.index")
    assert_as_from_an_array(trained="trained.index", ids=np.arange(N))


def test_fast_scan_shards_with_wide_blocks_are_refused_and_not_garbled():
    build_index(X, "trained.index", factory="IVF1,PQ8x4fs_64", train_only=True)
    build_shards("trained.index", slice(100), slice(100, N))
    with pytest.raises(ValueError, match="build them without the _64"):
        merge_shards("parts")


@pytest.mark.parametrize("kind", [None, *IDS])
def test_it_goes_on_where_it_stopped_and_only_with_the_same_stream(
    capsys, monkeypatch, trained, kind
):
    def failing():
        yield from batches(100, ids, 200)
        raise ConnectionError

    ids = IDS.get(kind)
    monkeypatch.setattr(Checkpoint, "is_due", lambda _: True)
    with pytest.raises(ConnectionError):
        build_index(failing(), "x.index", trained=trained)
    for other in [X[::-1]], batches(100, ids, 150), batches(100, IDS["string"][::-1]):
        with pytest.raises(ValueError, match="does not start with the 200 vectors"):
            build_index(other, "x.index", trained=trained)
    build_index(batches(130, ids), "x.index", trained=trained, verbose=True)
    assert "200 vectors added" in capsys.readouterr().err
    assert_as_from_an_array(trained=trained, ids=ids)


@pytest.mark.parametrize(
    ("base", "options", "message"),
    [
        ([X], {"trained": None}, "give a sample of its vectors as --learn"),
        ([X], {"trained": None, "train_only": True}, "takes no --train-only"),
        ([X, X[:, 1:]], {}, "batch at row 600 has 15 dimensions, the index has 16"),
        ([X, X * np.nan], {}, "row 600, column 0"),
        ([(X, IDS["int"]), X], {}, "give ids with every batch"),
        ([(X, IDS["int"][1:])], {}, "600 vectors but 599 ids"),
        (
            [(X, IDS["int"]), (X, IDS["string"])],
            {},
            "the id 'é 0', but its first batch has integers",
        ),
        ([(X, IDS["string"])] * 2, {}, "the id 'é 0' comes twice"),
        ([X], {"ids": IDS["int"][1:]}, "fewer ids"),
        ([X[1:]], {"ids": IDS["int"]}, "600 ids, but the stream has 599 vectors"),
        ([], {}, "it holds no vectors"),
    ],
)
def test_a_bad_stream_is_refused(trained, base, options, message):
    with pytest.raises(ValueError, match=message):
        build_index(iter(base), "x.index", **{"trained": trained} | options)
    assert not Path("x.index").exists()


@pytest.mark.parametrize(
    ("suffix", "end", "message"),
    [
        (".fvecs", -1, "it ends inside row 599"),
        (".npy", -1, "it is truncated"),
        (".u8bin", None, "give a named pipe whose extension tells the format"),
    ],
)
def test_a_bad_pipe_is_refused(capsys, trained, suffix, end, message):
    pipe = pipe_of("pipe", contents(suffix)[:end])
    assert message in fails(capsys, f"build {pipe} -o x.index --trained {trained}")
    assert not Path("x.index").exists()
