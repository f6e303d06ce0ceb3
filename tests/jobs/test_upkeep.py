"""add and info say when an index should be built again, and only then."""

import shutil
import warnings

import numpy as np
import pytest

from faiss_vlq import add_to_index, build_index, file_info, open_index

D, KINDS = 32, {"drifted", "outgrown"}
rng = np.random.default_rng(0)
QUIET = np.where(np.arange(D) < D // 2, 1, 0.01).astype(np.float32)


def usual(n):
    return rng.standard_normal((n, D), np.float32) * QUIET


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    path = tmp_path_factory.mktemp("upkeep") / "built.index"
    build_index(usual(3000), path, factory="IVF32_VLQ4,PQ8x4fs+SQ4", metric="cosine")
    return path


@pytest.fixture
def path(built, tmp_path):
    return shutil.copy(built, tmp_path / "x.index")


@pytest.mark.parametrize(
    ("added", "kind", "words"),
    [
        (usual(300) / QUIET, "drifted", "far larger error"),
        (usual(1) + 0.05 * usual(1200), "drifted", "crowd into"),
        (usual(13_000), "outgrown", "built with 3,000"),
    ],
    ids=["dimensions that were quiet", "a narrow topic", "growth"],
)
def test_add_warns_and_info_shows(path, added, kind, words):
    with pytest.warns(UserWarning, match=f"x.index: .*{words}.*run faiss-vlq build"):
        add_to_index(path, added)
    info = file_info(path)
    assert info.keys() & KINDS == {kind}
    assert words in info[kind]


@pytest.mark.parametrize("added", [usual(3000), np.zeros((1500, D))], ids=["alike", "blank"])
def test_vectors_that_no_training_would_serve_better_pass(path, added):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        add_to_index(path, added)
    assert not file_info(path).keys() & KINDS


def test_single_adds_warn_once(path):
    index = open_index(path)
    with pytest.warns(UserWarning, match="drifted") as caught:
        for vector in usual(150) / QUIET:
            index.add(vector[None])
    assert len(caught) == 1


def test_a_flat_index_that_has_grown(tmp_path):
    build_index(usual(100), path := tmp_path / "x.index")
    assert "outgrown" not in file_info(path)
    with pytest.warns(UserWarning, match="still a Flat index"):
        add_to_index(path, usual(2000))
    assert "Flat" in file_info(path)["outgrown"]
