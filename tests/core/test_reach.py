"""Where a fixed share of the regions would lose results, a search goes on."""

import functools
import pickle

import faiss
import numpy as np
import pytest
from faiss.contrib.datasets import SyntheticDataset

from faiss_vlq import SearchParametersIVFVLQ

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT
DATA = SyntheticDataset(24, 4000, 30000, 300)
XQ = DATA.get_queries()
PASSING = {f"one in {step}": np.arange(0, 30000, step) for step in (2, 100, 3000)}
PASSING["one side of the data"] = DATA.get_database()[:, 0].argsort()[:6000]


@functools.cache
def built(metric=L2):
    index = faiss.index_factory(24, "IVF32_VLQ16,PQ12x4fs", metric)
    index.train_rounds, index.encode_beam = 1, 1
    index.train(DATA.get_train())
    index.add(DATA.get_database())
    return index


def search(index, k=10, **settings):
    """The ids, and the vectors scanned."""
    faiss.cvar.indexIVF_stats.reset()
    ids = index.search(XQ, k, params=SearchParametersIVFVLQ(**settings))[1]
    return ids, faiss.cvar.indexIVF_stats.ndis


def shared(ids, others):
    return (ids[:, :, None] == others[:, None]).any(axis=1).mean()


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
@pytest.mark.parametrize(("nprobe", "k"), [(3, 1), (6, 100), (4, 10)])
def test_an_alpha_that_was_never_set_is_a_floor(metric, nprobe, k):
    index = built(metric)
    assert index.alpha == 0.25
    (ids, scanned), (best, everything) = (
        search(index, k, nprobe=nprobe, alpha=alpha) for alpha in (None, 1)
    )
    assert shared(ids, best) >= 0.99
    assert search(index, k, nprobe=nprobe, alpha=0.25)[1] < scanned < everything


def test_copies_keep_whether_alpha_was_set():
    index = faiss.clone_index(built())
    floor, fixed = search(index, nprobe=2)[1], search(index, nprobe=2, alpha=0.25)[1]
    for expected in floor, fixed:
        for copy in faiss.clone_index(index), pickle.loads(pickle.dumps(index)):
            assert search(copy, nprobe=2)[1] == expected
        index.alpha = 0.25


@pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])
@pytest.mark.parametrize("passing", PASSING.values(), ids=PASSING)
@pytest.mark.parametrize("alpha", [None, 0.03])
def test_a_filter_keeps_the_results_of_all_regions(metric, passing, alpha):
    sel = faiss.IDSelectorBatch(passing)
    for nprobe in 3, 32:
        ids, best = (search(built(metric), nprobe=nprobe, sel=sel, alpha=a)[0] for a in (alpha, 1))
        assert np.isin(ids[ids >= 0], passing).all()
        np.testing.assert_array_equal(ids, best)


@pytest.mark.parametrize("code", ["PQ2x4fs", "PQ2x4fs+SQ8"])
@pytest.mark.parametrize("step", [1, 3, 700])
def test_a_scan_too_long_for_one_array_of_scores_loses_nothing(level, code, step):
    x = np.random.default_rng(0).standard_normal((70_010, 4), np.float32)
    index = faiss.index_factory(4, f"IVF4_VLQ2,{code}")
    index.train_rounds, index.encode_beam, index.k_factor = 0, 1, 300
    index.train(x[:1000])
    index.add(x[10:])
    params = SearchParametersIVFVLQ(sel=faiss.IDSelectorBatch(np.arange(0, 70_000, step)), alpha=1)
    distances, ids = index.search(x[:10], 5, params=params if step > 1 else None)
    assert (ids % step == 0).all()
    expected = faiss.knn(x[:10], index.reconstruct_n()[::step], 5)[0]
    np.testing.assert_allclose(distances, expected, rtol=4e-3, atol=1e-5)
