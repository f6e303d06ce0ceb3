"""A search with a target_recall finds that share of the nearest, whatever it is asked."""

import functools

import faiss
import numpy as np
import pytest
from embeddings import index_of, share_of_nearest, topical, unit

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._sweep.timing import threads

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
D, N, SLACK = 32, 20_000, 0.02
X = topical(N + 400, D, 0, topics=300, noise=1)
BASE, QUERIES = X[:N], X[N:]
PASSING = {
    "all": None,
    "a tenth": np.arange(0, N, 10),
    "one in 500": np.arange(0, N, 500),
    "a far topic": np.argsort(BASE @ BASE[0])[-400:],
}
KEYS = {"as built": "IVF128_VLQ8", "grown": "IVF16_VLQ8", "many cells": "IVF4200_VLQ4"}


@functools.cache
def built(state="as built", metric=L2, code="PQ8x4fs+SQ8"):
    learn = BASE[: N // 10 if state == "grown" else N // 2]
    return index_of(f"{KEYS[state]},{code}", metric, learn, BASE)


def search(index, k, queries=QUERIES, passing=None, **settings):
    """The ids, and the vectors that a query scanned."""
    sel = None if passing is None else faiss.IDSelectorBatch(passing)
    faiss.cvar.indexIVF_stats.reset()
    ids = index.search(queries, k, params=SearchParametersIVFVLQ(sel=sel, **settings))[1]
    return ids, faiss.cvar.indexIVF_stats.ndis / len(queries)


@pytest.mark.parametrize(
    ("state", "metric"), [("as built", L2), ("as built", IP), ("grown", IP), ("many cells", L2)]
)
@pytest.mark.parametrize("passing", PASSING.values(), ids=PASSING)
def test_the_target_is_met(state, metric, passing):
    for k, queries in (1, QUERIES), (10, QUERIES[:150]), (300, QUERIES[:20]):
        for target in 0.8, 0.95:
            ids = search(built(state, metric), k, queries, passing, target_recall=target)[0]
            assert share_of_nearest(ids, queries, BASE, metric, passing) >= target - SLACK
            assert ((ids >= 0).sum(axis=1) == min(k, N if passing is None else len(passing))).all()
            assert passing is None or np.isin(ids[ids >= 0], passing).all()


def test_the_work_follows_the_target_and_k():
    low, high, many = (
        search(built(), k, target_recall=target)[1]
        for k, target in ((10, 0.8), (10, 0.95), (200, 0.95))
    )
    assert low < high < many < N / 2
    assert high < N / 3


def test_a_query_among_its_like_stops_sooner_than_one_far_from_all():
    strays = unit(np.random.default_rng(1).normal(size=(100, D)))
    (_, easy), (ids, hard) = (search(built(), 10, q, target_recall=0.9) for q in (QUERIES, strays))
    assert hard > 1.3 * easy
    assert share_of_nearest(ids, strays, BASE, L2) >= 0.9 - SLACK


def test_a_target_of_one_scans_everything():
    assert search(built(), 10, QUERIES[:5], target_recall=1)[1] == N


@pytest.mark.parametrize("passing", [None, PASSING["a tenth"]], ids=["all", "filtered"])
def test_max_codes_caps_the_work(passing):
    assert search(built(), 10, QUERIES[:20], passing, target_recall=0.999, max_codes=333)[1] == 333


@pytest.mark.parametrize("noise", [0, 0.01])
def test_rows_that_are_stored_many_times_do_not_end_a_search_early(noise):
    random = np.random.default_rng(2)
    distinct, queries = np.split(unit(random.normal(size=(1300, 24))), [1000])
    base = random.permutation(np.repeat(distinct, 15, axis=0))
    base += noise * random.standard_normal(base.shape, np.float32)
    index = index_of("IVF64_VLQ8,PQ12x4fs+SQ8", L2, base[:4000], base)
    ids = search(index, 10, queries, target_recall=0.9)[0]
    assert share_of_nearest(ids, queries, base, L2) >= 0.9 - SLACK


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
def test_the_target_holds_in_a_narrow_topic_that_came_after_training(metric):
    new = unit(unit(np.ones((1, D))) + 0.3 * topical(3100, D, 3))
    base, queries = np.vstack([BASE[:3000], new[:3000]]), new[3000:]
    index = index_of("IVF16_VLQ8,PQ8x4fs+SQ8", metric, base[:3000], base)
    for k in 1, 10:
        ids = search(index, k, queries, target_recall=0.9)[0]
        assert share_of_nearest(ids, queries, base, metric) >= 0.9 - SLACK


def test_codes_that_lose_some_neighbours_get_a_longer_search():
    (_, exact), (ids, coarse) = (
        search(built(code=f"PQ8x4fs+SQ{bits}"), 10, target_recall=0.85) for bits in (8, 4)
    )
    assert coarse > 1.15 * exact
    assert share_of_nearest(ids, QUERIES, BASE, L2) >= 0.85 - SLACK


@pytest.mark.parametrize("kernel", ["bias", "paper"])
def test_without_a_second_code_it_finds_the_nearest_reconstructions(kernel):
    index = faiss.clone_index(built(code="PQ8x4fs"))
    index.kernel = kernel
    ids = search(index, 10, QUERIES[:100], target_recall=0.9)[0]
    assert share_of_nearest(ids, QUERIES[:100], index.reconstruct_n(), L2) >= 0.9


@pytest.mark.parametrize("state", ["as built", "many cells"])
def test_results_do_not_depend_on_the_batch_or_the_threads(level, state):
    queries = QUERIES[:60].copy()
    queries[7], queries[8] = np.nan, 0
    with threads(3):
        together = search(built(state), 5, queries, target_recall=0.9)[0]
    alone = [search(built(state), 5, query, target_recall=0.9)[0][0] for query in queries[:, None]]
    np.testing.assert_array_equal(together, alone)
    assert (together[7] == -1).all() and (together[8] >= 0).all()


@pytest.mark.parametrize("n", [0, 3, 5000])
def test_an_index_of_few_or_identical_vectors(n):
    index = faiss.clone_index(built())
    index.reset()
    index.add(np.tile(BASE[:1], (n, 1)))
    ids = search(index, 10, QUERIES[:4], target_recall=0.9)[0]
    assert ((ids >= 0).sum(axis=1) == min(n, 10)).all()


def test_a_query_with_which_all_vectors_tie_does_not_scan_them_all():
    ids, scanned = search(built(metric=IP), 10, np.zeros((1, D), np.float32), target_recall=0.9)
    assert (ids >= 0).all()
    assert scanned < N / 4


def test_a_filter_that_passes_more_in_some_cells_gets_a_longer_search():
    index, random = built(), np.random.default_rng(4)
    cells = index.sa_encode(BASE)[:, 0]
    even = np.flatnonzero(random.random(N) < 0.01)
    uneven = np.flatnonzero(random.random(N) < np.where(cells % 8, 0.002, 0.066))
    work = [search(index, 10, QUERIES[:100], ids, target_recall=0.8)[1] for ids in (even, uneven)]
    assert work[1] > 1.25 * work[0]
