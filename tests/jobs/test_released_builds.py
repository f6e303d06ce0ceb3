"""Builds that version 0.1 left unfinished. It wrote golden/released, which is never made again."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from commands import succeeds

from faiss_vlq import build_index, file_info, read_vectors, search_index


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parent / "golden" / "released", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    os.utime("base.bvecs", ns=(10**18, 10**18))  # a job's name holds the date of its input


def test_a_build_with_the_factory_string_that_it_chose_resumes(capsys):
    assert "200 vectors added" in succeeds(capsys, "build base.bvecs -o default.index").err
    assert file_info("default.index").items() >= {"ntotal": 300, "nlist": 16, "nbits": 8}.items()


def test_a_resumed_refinement_ranks_by_cosine(capsys):
    options = "--factory IVF4_VLQ2,PQ8x4fs,RFlat --metric cosine"
    assert "resuming" in succeeds(capsys, f"build base.bvecs -o cosine.index {options}").err
    cosines, ids = search_index("cosine.index", "base.bvecs", 1, alpha=1, k_factor=300)
    assert ids[:, 0].tolist() == list(range(300))
    np.testing.assert_allclose(cosines, 1, atol=1e-5)


def test_its_shards_are_finished_and_merged(capsys):
    command = "build base.bvecs -o parts --trained trained.index --shard"
    assert "already built" in succeeds(capsys, f"{command} 0/2").err
    assert "50 vectors added" in succeeds(capsys, f"{command} 1/2").err
    succeeds(capsys, "merge parts -o merged.index")
    build_index("base.bvecs", "whole.index", trained="trained.index")
    queries = read_vectors("base.bvecs")
    found, expected = (search_index(name, queries) for name in ("merged.index", "whole.index"))
    np.testing.assert_array_equal(found[1], expected[1])
