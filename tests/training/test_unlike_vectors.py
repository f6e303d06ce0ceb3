"""Vectors that training never saw, queries unlike the base, and looking up what is stored."""

from dataclasses import replace

import faiss
import numpy as np
import pytest
from embeddings import index_of, share_of_nearest, topical, unit
from reference import Reference

from faiss_vlq import IndexIVFVLQ
from faiss_vlq._training.model import Model

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
D = 48
each_metric = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


def refilled(index, base, **changes):
    other = IndexIVFVLQ._from_model(
        Model(replace(index._model.tables, **changes), index.metric_type)
    )
    other.add(base)
    return other


def recall(index, queries, base, nprobe=None):
    index.nprobe, index.alpha = nprobe or index.nlist, 1
    return share_of_nearest(index.search(queries, 10)[1], queries, base, index.metric_type)


def finding_themselves(index, base, rows, k):
    return (index.search(base[rows], k)[1] == rows[:, None]).any(axis=1).mean()


@pytest.mark.parametrize("nlist", [64, 4200], ids=["all centroids", "groups"])
def test_the_first_cell_that_a_unit_vector_probes_is_its_own(nlist):
    strays = unit(np.random.default_rng(0).normal(size=(900, 16)))
    base = np.vstack([strays, topical(8000, 16, 1, topics=30, noise=0.3)])
    index = index_of(f"IVF{nlist}_VLQ4,PQ4x4fs+SQ6", IP, base, base)
    by_product = refilled(index, base, cell_lengths=np.empty(0, np.float32))
    index.nprobe = by_product.nprobe = 1
    rows = np.arange(len(strays))
    assert finding_themselves(index, base, rows, 10) >= 0.98
    assert finding_themselves(by_product, base, rows, 10) < 0.9


@pytest.mark.parametrize("spread", [0.1, 0.6])
def test_probing_by_length_loses_nothing_where_lengths_differ(spread):
    x = topical(6300, D, 2) * np.random.default_rng(0).lognormal(0, spread, (6300, 1)).astype("f")
    base, queries = x[:6000], x[6000:]
    index = index_of("IVF64_VLQ4,PQ12x4fs+SQ6", IP, base, base)
    by_product = refilled(index, base, cell_lengths=np.empty(0, np.float32))
    for nprobe in 2, 8:
        assert (
            recall(index, queries, base, nprobe) >= recall(by_product, queries, base, nprobe) - 0.01
        )


@each_metric
def test_a_narrow_topic_that_came_after_training_finds_its_copies(metric):
    old = topical(3000, D, 3)
    new = unit(unit(np.ones((1, D))) + 0.3 * topical(3000, D, 4))
    base = np.vstack([old, new])
    index = index_of("IVF8_VLQ4,PQ12x4fs+SQ4", metric, old, base)
    rows = len(old) + np.arange(300)
    assert finding_themselves(index, base, rows, 1) >= 0.97
    index.k_factor = 4  # and now it is a cap
    assert finding_themselves(index, base, rows, 1) < 0.9


@each_metric
@pytest.mark.parametrize("change", ["quiet dimensions", "shorter"])
def test_the_second_code_serves_what_training_never_saw(metric, change):
    x = topical(6300, D, 5)
    learn, base, queries = x[:2000], x[2000:6000], x[6000:]
    if change == "shorter":
        base, queries = base / 3, queries / 3
    else:
        learn = unit(learn * (np.arange(D) < D // 2))
    index = index_of("IVF16_VLQ4,PQ12x4fs+SQ4", metric, learn, base)
    assert recall(index, queries, base) >= 0.85
    codes = index.sa_encode(base[:200])
    decoded = Reference(index._model.tables, metric).decode(codes[:, 0], codes[:, 1:])
    np.testing.assert_allclose(index.sa_decode(codes), decoded, atol=1e-5)
    if change == "quiet dimensions":
        assert recall(refilled(index, base, has_plain_second_code=False), queries, base) < 0.8


def unlike_queries(d, n):
    """Most of their length lies in a few directions, in which the base hardly varies."""
    random = np.random.default_rng(6)
    turn = np.linalg.qr(random.normal(size=(d, d)))[0]
    spreads = np.where(np.arange(d) < 4, 0.02, 1)
    base, queries = (random.normal(size=(rows, d)) for rows in (3000, n))
    return ((base * spreads + 3) @ turn).astype("f"), (queries / spreads**1.2 @ turn).astype("f")


@pytest.mark.parametrize(("typical", "least"), [(20, 0.85), (500, 0.9)])
def test_training_with_queries_fits_the_codes_to_them(typical, least):
    base, queries = unlike_queries(D, 200 + typical)
    plain, fitted = (
        index_of("IVF16_VLQ4,PQ12x4fs+SQ4", IP, base, base, given)
        for given in (None, queries[200:])
    )
    assert recall(fitted, queries[:200], base) >= least
    assert recall(plain, queries[:200], base) < least - 0.3


@pytest.mark.parametrize(("d", "metric"), [(D, IP), (D, L2), (1030, IP)])
def test_a_fitted_index_answers_in_the_space_of_its_input(d, metric):
    base, queries = unlike_queries(d, 300)
    base = base[:600]
    index = index_of("IVF4_VLQ2,PQ12x4fs+SQ8", metric, base, base, queries)
    index, queries = faiss.deserialize_index(faiss.serialize_index(index)), queries[:20]
    stored = index.reconstruct_n()
    assert np.linalg.norm(stored - base) < 0.1 * np.linalg.norm(base - base.mean(axis=0))
    exact, nearest = faiss.knn(queries.astype(float), stored, 5, metric)
    distances, ids = index.search(queries, 5)
    np.testing.assert_allclose(distances, exact, rtol=2e-3, atol=1e-4 * abs(exact).max())
    assert (ids[:, 0] == nearest[:, 0]).mean() >= 0.9
    radius = float(exact[0, 2:4].mean())
    assert set(index.range_search(queries[:1], radius)[2]) == set(nearest[0, :3])
