"""Building in parts with plain commands: train, build shard i of n, merge."""

import re
import shutil
from pathlib import Path

import faiss
import numpy as np
import pytest
from commands import KEY, N, assert_same_results, fails, succeeds, write_inputs

import faiss_vlq
from faiss_vlq import build_index, merge_shards, read_vectors, search_index

SHARDS = [f"parts/shard-0000{i}-of-00003.index" for i in range(3)]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    write_inputs(folder)
    base, trained = folder / "base.fvecs", folder / "trained.index"
    build_index(base, folder / "whole.index", factory=KEY)
    build_index(base, trained, factory=KEY, train_only=True)
    for i in range(3):
        build_index(base, folder / "parts", trained=trained, shard=(i, 3))
    return folder


@pytest.fixture(autouse=True)
def in_a_copy(inputs, tmp_path, monkeypatch):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("given", ["parts", " ".join(reversed(SHARDS))])
def test_merged_shards_are_the_whole_index_byte_for_byte(capsys, given):
    succeeds(capsys, f"merge {given} -o merged.index")
    assert Path("merged.index").read_bytes() == Path("whole.index").read_bytes()


@pytest.mark.parametrize(
    "options", ["--factory IVF16_VLQ4,PQ4 --metric cosine", "--factory IVF8,Flat"]
)
def test_the_three_commands(capsys, options):
    succeeds(capsys, f"build base.fvecs -o t.index {options} --train-only --train-size 400")
    succeeds(capsys, "build base.fvecs -o whole.index --trained t.index")
    for i in 1, 0:
        succeeds(capsys, f"build base.fvecs -o two --trained t.index --shard {i}/2")
    succeeds(capsys, "merge two -o merged.index")
    for index in "merged.index", "two":
        found = search_index(index, "query.fvecs")
        assert_same_results(found, search_index("whole.index", "query.fvecs"))


def test_a_shard_is_an_index_with_global_ids():
    ids = faiss.read_index(SHARDS[1]).search(read_vectors("query.fvecs")[:1], N)[1]
    assert sorted(ids[ids >= 0]) == list(range(1000, 2000))
    assert faiss_vlq.file_info(SHARDS[1]).items() >= {"shard": 1, "first_id": 1000}.items()
    assert faiss_vlq.file_info("parts").items() >= {"shards": 3, "ntotal": N}.items()


def test_a_finished_shard_is_not_built_again(capsys):
    inode = Path(SHARDS[2]).stat().st_ino
    log = succeeds(capsys, "build base.fvecs -o parts --trained trained.index --shard 2/3").err
    assert "already built" in log and Path(SHARDS[2]).stat().st_ino == inode


def other_training():
    build_index("base.fvecs", "other.index", factory=KEY, train_size=999, train_only=True)
    build_index("base.fvecs", "parts", trained="other.index", shard=(0, 3))


def other_vectors():
    build_index(read_vectors("base.fvecs")[::-1], "parts", trained="trained.index", shard=(0, 3))


SPOILERS = {
    r"shard 1 of 3 \(shard-00001-of-00003.index\) is missing": lambda: Path(SHARDS[1]).unlink(),
    "00000-of-00003.index: a foreign shard; .* was trained differently": other_training,
    "00000-of-00003.index: a foreign shard; .* vectors of another file": other_vectors,
    "00000-of-00002.index: a foreign shard; .* one of 2, not of 3": lambda: build_index(
        "base.fvecs", "parts", trained="trained.index", shard=(0, 2)
    ),
    "are both shard 0": lambda: shutil.copy(SHARDS[0], SHARDS[1]),
    "00002-of-00003.index: it is truncated": lambda: Path(SHARDS[2]).write_bytes(b"IwVQ" * 50),
    "no shards found": lambda: [Path(shard).unlink() for shard in SHARDS],
}


@pytest.mark.parametrize("message", SPOILERS)
def test_a_missing_or_foreign_shard_is_an_error(capsys, message):
    SPOILERS[message]()
    for command in "merge parts -o merged.index", "search parts query.fvecs", "info parts":
        assert re.search(message, fails(capsys, command))
    assert not Path("merged.index").exists()


def test_searching_one_shard_alone_says_so(capsys):
    log = succeeds(capsys, f"search {SHARDS[1]} query.fvecs").err
    assert "is only shard 1 of 3" in log


def test_what_cannot_be_sharded_is_refused(capsys):
    succeeds(capsys, f"build base.fvecs -o t.index --factory {KEY},RFlat --train-only")
    message = fails(capsys, "build base.fvecs -o new --trained t.index --shard 0/2")
    assert "IndexRefineFlat cannot be sharded" in message
    assert "run --train-only" in fails(capsys, "build base.fvecs -o new --shard 0/2")


def test_indexes_of_ones_own_merge_if_their_ids_differ():
    base = read_vectors("base.fvecs")
    for name, rows in {"a": range(1200), "b": range(1200, N), "c": range(1199, N)}.items():
        index = faiss.read_index("trained.index")
        index.add_with_ids(base[rows], np.array(rows))
        faiss.write_index(index, name)
    merge_shards(["a", "b"], "merged.index")
    assert Path("merged.index").read_bytes() == Path("whole.index").read_bytes()
    with pytest.raises(ValueError, match="c: id 1199 is in an earlier file too"):
        merge_shards(["a", "c"])
