"""Inputs and events that go wrong for Faiss's users. Those about files are tested with files."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from faiss_vlq import IndexIVFVLQ, SearchParametersIVFVLQ

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
KEYS = ["IVF16_VLQ4,PQ16x4fs", "IVF16_HNSW8_VLQ4,PQ16x4fs"]


def built(key, train, base, metric=L2):
    index = faiss.index_factory(train.shape[1], key, metric)
    index.train_rounds, index.cp.min_points_per_centroid = 1, 1
    index.train(train)
    index.add(base)
    return index


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_values_that_are_not_finite(bad, vlq, xb, xq):
    before = vlq.search(xq, 5)
    xb[[1234, 1500], 3] = bad
    untrained = faiss.index_factory(32, KEYS[0])
    ids = np.arange(len(xb))
    for call in (untrained.train, vlq.add, vlq.sa_encode, lambda x: vlq.update_vectors(ids, x)):
        with pytest.raises(RuntimeError, match="row 1234"):
            call(xb)
    assert not untrained.is_trained and untrained.quantizer.ntotal == 0
    assert vlq.ntotal == len(xb)
    assert_array_equal(vlq.search(xq, 5), before)


@pytest.mark.parametrize("form", ["PCA16,{}", "IDMap2,OPQ4,{}", "PCA16,{},RFlat"])
def test_bad_training_vectors_do_not_reach_a_transform(form, xt):
    index = faiss.index_factory(32, form.format(KEYS[0]))
    before = faiss.serialize_index(index)
    xt[1234, 3] = np.nan
    for x, message in [(xt, "row 1234"), (xt[:15], "too few")]:
        with pytest.raises(RuntimeError, match=message):
            index.train(x)
    assert_array_equal(faiss.serialize_index(index), before)


@pytest.mark.parametrize("key", KEYS)
def test_a_query_that_is_not_finite(key, xt, xb, xq):
    index = built(key, xt, xb)
    expected = index.search(xq, 5)[1]
    xq[3, 0], xq[7, 1], expected[[3, 7]] = np.nan, np.inf, -1
    assert_array_equal(index.search(xq, 5)[1], expected)
    assert list(np.flatnonzero(np.diff(index.range_search(xq, 1e9)[0]) == 0)) == [3, 7]


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize("distinct", [1, 3])
def test_identical_vectors(metric, distinct, xb):
    x = np.tile(xb[:distinct], (3000 // distinct, 1))
    index = built(KEYS[0], x, x, metric)
    distances, ids = index.search(x[:1], len(x))
    assert np.isfinite(distances).all() and sorted(ids[0]) == list(range(len(x)))
    assert_allclose(index.reconstruct_n(), x, atol=0.02)


def test_identical_centroids(xt, xb, xq, assert_exact):
    quantizer = faiss.IndexFlatL2(32)
    quantizer.add(np.repeat(xt[:2], 8, axis=0))
    index = IndexIVFVLQ(quantizer, 32, 16, 4, 16, 4)
    index.train(xt)
    index.add(xb)
    assert_exact(index.search(xq, len(xb)), xq, index.reconstruct_n())


@pytest.mark.parametrize("metric", [L2, IP])
@pytest.mark.parametrize("key", KEYS)
def test_very_large_and_very_small_values(key, metric, xt, xb, xq):
    distances, ids = built(key, xt, xb, metric).search(xq, 10)
    truth = faiss.knn(xq, xb, 10, metric)[1]
    for exponent in (-80, -45, 45, 80):
        scale = np.float32(2.0**exponent)
        found = built(key, xt * scale, xb * scale, metric).search(xq * scale, 10)
        assert faiss.eval_intersection(found[1], truth) >= 0.97 * faiss.eval_intersection(
            ids, truth
        )
        if abs(exponent) < 60:  # beyond that, float32 cannot hold the distances themselves
            assert_allclose(found[0] / scale**2, distances, rtol=0.01)


def test_data_far_from_the_origin(xt, xb, xq, assert_exact):
    index = built(KEYS[0], xt + 1000, xb + 1000)
    index.alpha = 1
    assert_exact(index.search(xq + 1000, 5), xq + 1000, index.reconstruct_n())


def test_merging_what_does_not_fit(vlq, xt, xb, xq):
    differently = built("IVF16_VLQ4,PQ8", xt[:300], xb)
    stock = faiss.index_factory(32, "IVF16,Flat")
    before = vlq.search(xq, 5), differently.search(xq, 5)
    for other, message in [(differently, "trained differently"), (stock, "VLQ"), (vlq, "itself")]:
        with pytest.raises(RuntimeError, match=message):
            vlq.merge_from(other)
    with pytest.raises(RuntimeError):
        stock.merge_from(vlq, 0)
    with pytest.raises(RuntimeError, match="trained differently"):
        vlq.copy_subset_to(differently, faiss.InvertedLists.SUBSET_TYPE_ID_RANGE, 0, 10)
    assert_array_equal((vlq.search(xq, 5), differently.search(xq, 5)), before)


def test_a_filter_that_passes_few(vlq, xq):
    few = np.arange(0, 2000, 400)
    params = SearchParametersIVFVLQ(alpha=0.01, sel=faiss.IDSelectorBatch(few))
    assert (np.sort(vlq.search(xq, 5, params=params)[1]) == few).all()


def test_a_filter_that_raises_or_writes(vlq, xq):
    with pytest.raises((ZeroDivisionError, RuntimeError)):  # the latter from a worker thread
        vlq.remove_ids(faiss.PyCallbackIDSelector(lambda id: 1 / (id - 1500)))
    params = SearchParametersIVFVLQ(sel=faiss.PyCallbackIDSelector(lambda id: vlq.reset()))
    with pytest.raises(RuntimeError, match="cannot be changed from inside"):
        vlq.search(xq[:1], 1, params=params)
    assert vlq.ntotal == vlq.invlists.compute_ntotal() == 2000


def test_a_quantizer_that_was_emptied(vlq, xq):
    vlq.quantizer.reset()
    with pytest.raises(RuntimeError, match="quantizer holds 0 centroids"):
        vlq.search(xq, 1)


@pytest.mark.parametrize("wrap", [lambda index: index, faiss.IndexIDMap2])
def test_changes_during_searches(wrap, new_vlq, xb):
    index, ids, done = wrap(new_vlq()), np.arange(2000) + 10, threading.Event()
    index.add_with_ids(xb[1000:], ids[1000:])

    def search():
        while not done.is_set():
            found = index.search(xb[1000:1004], 2000)[1][3]
            # A change is seen whole or not at all.
            assert np.sort(found[found >= 0]).tolist() in (list(ids), list(ids[1000:]))

    with ThreadPoolExecutor(2) as pool:
        searches = [pool.submit(search) for _ in range(2)]
        try:
            for _ in range(15):
                index.add_with_ids(xb[:1000], ids[:1000])
                assert index.remove_ids(ids[:1000]) == 1000
                index.add_with_ids(xb[:1000], ids[:1000])
                assert index.remove_ids(faiss.IDSelectorRange(0, 1010)) == 1000
        finally:
            done.set()
        for finished in searches:
            finished.result()


def test_adds_from_several_threads(new_vlq, xb):
    index = new_vlq()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(index.add, np.array_split(xb, 50)))
    assert sorted(index.search(xb[:1], 2000)[1][0]) == list(range(2000))


@contextmanager
def interrupted():
    """Does what Ctrl-C does, a moment from now."""
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.05)
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def test_ctrl_c(vlq, xb, xq):
    many, before = np.tile(xb, (500, 1)), vlq.search(xq, 5)
    untrained = faiss.index_factory(32, "IVF1024_VLQ4,PQ8")
    with interrupted():
        untrained.train(many)
    assert not untrained.is_trained and untrained.quantizer.ntotal == 0

    with interrupted():
        vlq.add(many)
    assert vlq.ntotal == len(xb)

    ids = np.full((len(many), 1), -2)
    with interrupted():
        vlq.search(many, 1, I=ids)
    assert ids[-1] == -2
    assert_array_equal(vlq.search(xq, 5), before)


def test_ctrl_c_leaves_no_links(vlq, xb):
    codes = vlq.sa_encode(xb)
    vlq.add_sa_codes(np.tile(codes, (50, 1)))
    with interrupted():
        vlq.make_links(16)
    assert vlq._link_count == 0
