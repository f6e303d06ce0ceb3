"""What build and tune measure must hold for new queries, however untidy the file is."""

import faiss
import numpy as np
import pytest

from faiss_vlq import build_index, file_info, tune
from faiss_vlq._recall import Measure, Validation
from faiss_vlq._vector_files import Source

D = 24


def directions(n, seed):
    x = np.random.default_rng(seed).standard_normal((n, D), np.float32)
    return x / np.linalg.norm(x, axis=1, keepdims=True)


def repeated(distinct, times, noise=0.0):
    """The rows, and which distinct row each comes from."""
    origins = np.random.default_rng(1).permutation(np.repeat(np.arange(len(distinct)), times))
    return distinct[origins] + noise * directions(len(origins), 2), origins


def recall_on_new_queries(index, base, queries, neighbours=10):
    """By L2, with ties counted as found."""
    distances = faiss.pairwise_distances(queries, base)
    limit = np.sort(distances, axis=1)[:, neighbours - 1, None] + 1e-6
    ids = index.search(queries, 10)[1]
    hits = (np.take_along_axis(distances, ids, axis=1) <= limit) & (ids >= 0)
    return np.minimum(hits.sum(axis=1), neighbours).mean() / neighbours


@pytest.mark.parametrize("metric", ["l2", "ip", "cosine"])
@pytest.mark.parametrize(
    ("count", "times", "noise"),
    [(900, 2, 0), (300, 10, 0.15), (150, 100, 0.01), (12, 200, 0)],
    ids=["twice", "near-copies", "more than are sought", "few and equal"],
)
def test_all_copies_of_a_validation_row_are_left_out(metric, count, times, noise):
    base, origins = repeated(directions(count, 0), times, noise)
    source = Source(base)
    validation = Validation(source, None, metric, Measure(10, 10), 100)
    groups = origins[validation.held_out]
    assert len(set(groups)) == len(groups) >= min(count // 4, 90)
    relatives = np.flatnonzero(np.isin(origins, groups))
    assert np.union1d(validation.held_out, validation.copies).tolist() == relatives.tolist()
    assert len(validation.training_set(source, len(base))) == len(base) - len(relatives)
    assert f"{len(validation.copies):,} copies" in str(validation)

    exact = faiss.index_factory(
        D, "IDMap,L2norm,Flat" if metric == "cosine" else "IDMap,Flat", int(metric == "l2")
    )
    kept = np.setdiff1d(np.arange(len(base)), validation.copies)
    exact.add_with_ids(base[kept], kept)
    assert validation.recalls(exact.search(validation.queries, validation.k)[1]).mean() > 0.99


def test_a_topic_is_not_taken_for_copies():
    base, _ = repeated(directions(60, 0), 50, noise=0.4)
    assert not len(Validation(Source(base), None, "l2", Measure(10, 10), 300).copies)


@pytest.mark.parametrize("metric", ["l2", "ip"])
def test_zero_rows_are_no_queries(metric):
    base = directions(3000, 0)
    base[np.arange(3000) % 4 > 0] = 0
    validation = Validation(Source(base), None, metric, Measure(10, 10), 200)
    assert validation.queries.any(axis=1).sum() == 200


def test_given_queries_are_fitted_to_or_measured_on_but_not_both():
    queries = directions(600, 1)
    validation = Validation(Source(directions(500, 0)), Source(queries), "ip", Measure(1, 1), 500)
    assert len(validation.queries) == len(validation.training_queries) == 300
    assert (
        len(np.unique(np.vstack([validation.queries, validation.training_queries]), axis=0)) == 600
    )


@pytest.mark.parametrize("noise", [0, 0.02])
def test_build_is_not_flattered_by_repeated_rows(tmp_path, noise):
    base, _ = repeated(directions(1200, 0), 12, noise)
    index = build_index(base, tmp_path / "x", train_size=3000)
    assert "copies or near-copies" in file_info(tmp_path / "x")["measured"]
    assert recall_on_new_queries(index, base, directions(300, 3)) >= 0.88
    index.target_recall = 0
    assert recall_on_new_queries(index, base, directions(300, 3)) >= 0.88


def test_tune_is_not_flattered_by_a_file_read_twice():
    base = np.tile(directions(2000, 0), (2, 1))
    with pytest.warns(UserWarning, match="queries tell the recall only"):
        index = tune(base, recall=0.6, at=10, code_bytes=6)
    assert index.ntotal == len(base)
    assert recall_on_new_queries(index, base, directions(1000, 3), neighbours=1) >= 0.58


def test_blank_first_rows_do_not_make_descriptors(tmp_path):
    base = 5 + directions(2500, 0)
    base[:400] = 0
    index = build_index(base, tmp_path / "x")
    assert index.target_recall == 0.9
    assert recall_on_new_queries(index, base, 5 + directions(300, 3)) >= 0.88


def test_many_true_neighbours_remain_once_the_copies_are_out():
    base, _ = repeated(directions(400, 0), 12)
    validation = Validation(Source(base), None, "l2", Measure(300, 300), 100)
    assert ((validation.nearest >= 0).sum(axis=1) >= 300).all()
