"""An index with a second code, against reference.py and against its own reconstructions."""

import functools
import pickle
from dataclasses import replace

import faiss
import numpy as np
import pytest
from reference import Reference

import faiss_vlq
from faiss_vlq._training.model import Model

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
D = 43  # no multiple of m, or of a row of the second code
X = np.random.default_rng(0).standard_normal((4100, D), np.float32) / np.arange(2, D + 2, dtype="f")
XT, XB, XQ = X[:2000], X[2000:4000], X[4000:]
each_metric = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


@functools.cache
def trained(code, metric):
    index = faiss.index_factory(D, f"IVF8_VLQ4,{code}", metric)
    index.train_rounds = 1
    index.train(XT)
    return index


def filled(metric=L2, code="PQ6x4fs+SQ3", n=2000):
    index = faiss.clone_index(trained(code, metric))
    index.add(XB[:n])
    index.alpha = 1
    return index


def scores(index, x):
    """Lower is better."""
    if index.metric_type == IP:
        return -XQ.astype(float) @ x.T
    return np.square(XQ[:, None].astype(float) - x).sum(axis=2)


def recall(ids, truth):
    return (ids[:, :, None] == truth[:, None]).any(axis=1).mean()


@each_metric
@pytest.mark.parametrize("code", ["PQ6x4fs+SQ1", "PQ6x4fs+SQ3", "PQ3+SQ6", "PQ6x4fs+SQ8"])
@pytest.mark.parametrize("kernel", ["bias", "paper"])
def test_search_ranks_by_both_codes(level, metric, code, kernel):
    index = filled(metric, code, 700)
    index.kernel, codes = kernel, index.sa_encode(XB[:700])
    decoded = Reference(index._model.tables, metric).decode(codes[:, 0], codes[:, 1:])
    np.testing.assert_allclose(index.sa_decode(codes), decoded, atol=1e-5)
    np.testing.assert_allclose(index.reconstruct_n(), decoded, atol=1e-5)
    exact = scores(index, decoded)
    distances, ids = index.search(XQ, 10)
    expected = np.take_along_axis(exact, ids, 1)
    np.testing.assert_allclose(distances, expected if metric == L2 else -expected, atol=1e-5)
    assert recall(ids, exact.argsort(axis=1)[:, :10]) >= 0.995


@each_metric
def test_k_factor_bounds_the_shortlist(metric):
    index = filled(metric)
    no_second = {name: np.empty(0) for name in ("second_order", "second_widths", "second_steps")}
    tables = replace(index._model.tables, has_plain_second_code=False, **no_second)
    first = faiss_vlq.IndexIVFVLQ._from_model(Model(tables, metric))
    first.nprobe, first.alpha = index.nprobe, 1
    first.add(XB)
    truth = scores(index, XB).argsort(axis=1)[:, :10]
    by_default = recall(index.search(XQ, 10)[1], truth)
    params = faiss_vlq.SearchParametersIVFVLQ(k_factor=1)
    ids = index.search(XQ, 10, params=params)[1]
    assert recall(ids, first.search(XQ, 10)[1]) > 0.93  # the scan's table is rounded
    assert recall(ids, truth) < by_default - 0.15
    faiss.ParameterSpace().set_index_parameter(index, "k_factor", 1)
    assert index.k_factor == 1
    np.testing.assert_array_equal(index.search(XQ, 10)[1], ids)


@pytest.mark.parametrize("code", ["PQ20x4fs+SQ6", "PQ10+SQ6"])
@pytest.mark.parametrize("every", [1, 2])
def test_clusters_so_far_apart_that_the_scans_rounding_hides_all_order(code, every):
    x = X + np.where(np.arange(len(X)) % 2, 30, -30).astype("f")[:, None]
    index = faiss.index_factory(D, f"IVF8_VLQ2,{code}")
    index.train_rounds, index.k_factor = 0, 4
    index.train(x[:2000])
    index.add(x[2000:4000])
    passing, queries = np.arange(0, 2000, every), x[4000:]
    params = faiss_vlq.SearchParametersIVFVLQ(
        sel=faiss.IDSelectorBatch(passing) if every > 1 else None
    )
    exact = np.square(queries[:, None].astype(float) - index.reconstruct_n()[passing]).sum(axis=2)
    truth = passing[exact.argsort(axis=1)[:, :10]]
    assert recall(index.search(queries, 10, params=params)[1], truth) > 0.98


@pytest.mark.parametrize("value", [0.5, 0, float("nan"), float("inf"), "4"])
def test_a_bad_k_factor(value):
    with pytest.raises(RuntimeError, match="k_factor is"):
        filled(n=1).k_factor = value


@each_metric
def test_filters_and_range_search(metric):
    index = filled(metric)
    exact = scores(index, index.reconstruct_n())
    allowed = np.arange(0, 2000, 7)
    params = faiss_vlq.SearchParametersIVFVLQ(sel=faiss.IDSelectorBatch(allowed), alpha=0.1)
    ids = index.search(XQ, 5, params=params)[1]
    assert (ids % 7 == 0).all()
    assert recall(ids, allowed[exact[:, allowed].argsort(axis=1)[:, :5]]) >= 0.99

    radius = np.quantile(exact, 0.01)
    limits, _, ids = index.range_search(XQ, radius if metric == L2 else -radius)
    found = np.zeros(exact.shape, bool)
    found[np.repeat(np.arange(len(XQ)), np.diff(limits).astype(int)), ids] = True
    assert (found == (exact < radius))[abs(exact - radius) > 1e-5].all()


@each_metric
def test_second_codes_follow_their_vectors(metric, tmp_path):
    index, other = filled(metric, n=0), filled(metric, n=0)
    decoded = index.sa_decode(index.sa_encode(XB))
    for part in np.array_split(np.arange(1500), 30):
        index.add_with_ids(XB[part], part)
    other.add_with_ids(XB[1500:], np.arange(1500, 2000) + 2**40)
    index.merge_from(other)
    index.remove_ids(np.arange(0, 1500, 3))
    rows = np.setdiff1d(np.arange(2000), np.arange(0, 1500, 3))
    index.k_factor = 7
    faiss.write_index(index, tmp_path / "index")
    mapped = faiss.read_index(tmp_path / "index", faiss.IO_FLAG_MMAP)
    for copy in index, mapped, faiss.clone_index(mapped), pickle.loads(pickle.dumps(index)):
        assert (copy.sq_bits, copy.k_factor) == (3, 7)
        vectors = copy.reconstruct_batch(rows + (rows >= 1500) * 2**40)
        np.testing.assert_array_equal(vectors, decoded[rows])
        np.testing.assert_equal(copy.search(XQ, 5), index.search(XQ, 5))


def test_a_wrapper_that_numbers_the_vectors_is_saved():
    index = faiss.IndexIDMap(inner := filled(n=0))
    index.add_with_ids(XB, 5 * np.arange(2000))
    copy = faiss.deserialize_index(faiss.serialize_index(index))
    np.testing.assert_array_equal(copy.search(XQ, 5)[1], 5 * inner.search(XQ, 5)[1])


def test_a_remainder_in_one_dimension_is_not_clipped():
    index = faiss.index_factory(D, "IVF8_VLQ4,PQ6x4fs+SQ8")
    index.train_rounds = 0
    index.train(XT)
    x = np.zeros((1, D), np.float32)
    x[0, -1] = 100
    np.testing.assert_allclose(index.sa_decode(index.sa_encode(x)), x, atol=10)


def test_under_inner_product_little_error_lies_along_the_vector_its_centroid_or_the_mean():
    x = np.random.default_rng(0).normal(0.5, 1, (900, 200)).astype("f4")
    index = faiss.index_factory(200, "IVF8_VLQ4,PQ10x4fs+SQ3", IP)
    index.train_rounds = 1
    index.train(x[:600])
    mean, x = x[:600].mean(axis=0), x[600:]
    codes = index.sa_encode(x)
    errors, centroids = x - index.sa_decode(codes), index.quantizer.reconstruct_n()[codes[:, 0]]
    for guide in x, centroids, mean:
        along = (errors * guide).sum(axis=1) / np.linalg.norm(guide, axis=-1)
        assert along.std() < 0.5 * errors.std()
    first_code = codes.copy()
    first_code[:, 8:12] = 0  # the second code's scale
    assert errors.std() < 0.24 * (x - index.sa_decode(first_code)).std()  # 3 bits leave 0.19
