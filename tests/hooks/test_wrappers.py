"""A VLQ index inside Faiss's wrappers, and under its ParameterSpace."""

import itertools

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from faiss_vlq import IndexIVFVLQ, SearchParametersIVFVLQ, _native
from faiss_vlq._faiss import loaded


def holding(wrapper, add, *indexes):
    for index in indexes:
        getattr(wrapper, add)(index)
    return wrapper


WRAPPERS = {
    "pretransform": faiss.IndexPreTransform,
    "refine": faiss.IndexRefineFlat,
    "idmap": faiss.IndexIDMap,
    "idmap2": faiss.IndexIDMap2,
    "shards": lambda index: holding(faiss.IndexShards(index.d, True), "add_shard", index),
    "replicas": lambda index: holding(faiss.IndexReplicas(index.d), "addIndex", index),
    "replicas2": lambda index: holding(faiss.IndexReplicas(index.d), "add_replica", index),
    "nested": lambda index: faiss.IndexIDMap(faiss.IndexRefineFlat(faiss.IndexPreTransform(index))),
}


def fill(index, x):
    if isinstance(index, faiss.IndexIDMap):
        index.add_with_ids(x, np.arange(len(x)))
    else:
        index.add(x)


def watch(index):
    """Like a weak reference to the native index, through lists that are made to outlive it."""
    index.own_invlists = False
    lists = loaded.extension.IndexIVF_invlists_get(index)
    lists.this.acquire()
    return lambda: _native.VlqIndex.index_of_lists(loaded.address_of(lists)) or None


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_wrappers_search_and_set_alpha(wrap, vlq, new_vlq, xb, xq):
    inner = new_vlq()
    index = wrap(inner)
    fill(index, xb)
    assert_array_equal(np.sort(index.search(xq, 5)[1]), np.sort(vlq.search(xq, 5)[1]))

    space = faiss.ParameterSpace()
    space.set_index_parameters(index, "nprobe=3,alpha=0.5,max_codes=99")
    assert (inner.nprobe, inner.alpha, inner.max_codes) == (3, 0.5, 99)
    with pytest.raises(RuntimeError, match="alpha is 7"):
        space.set_index_parameter(index, "alpha", 7)
    space.initialize(index)
    assert "nprobe=1,alpha=0.03125" in space.combination_name(0)


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_whichever_dies_first(wrap, new_vlq, xq):
    for order in itertools.permutations(range(3)):
        inner = new_vlq()
        objects = [inner, wrap(inner), faiss.downcast_index(inner)]
        fill(objects[1], xq[:1])
        alive = watch(inner)
        del inner
        for dying in order:
            assert alive() is not None
            assert (objects[dying].search(xq[:1], 1)[1] == 0).all()
            objects[dying] = None
        assert alive() is None


def by_attributes(index):
    refine = faiss.downcast_index(index.index)
    return faiss.downcast_index(faiss.downcast_index(refine.base_index).index)


@pytest.mark.parametrize("reach", [faiss.extract_index_ivf, by_attributes])
def test_an_owning_wrapper_lives_while_its_index_is_in_use(reach, xt):
    index = faiss.index_factory(32, "IDMap,L2norm,IVF16_VLQ4,PQ8x4fs,RFlat")
    inner = reach(index)
    inner.train_rounds = 0
    index.train(xt)
    fill(index, xt[:1])
    alive = watch(inner)
    del index
    assert inner.is_trained and alive() is not None
    del inner
    assert alive() is None


def test_explore_varies_alpha(vlq, xb, xq):
    criterion = faiss.OneRecallAtRCriterion(len(xq), 10)
    criterion.set_groundtruth(None, faiss.knn(xq, xb, 1)[1])
    space, index = faiss.ParameterSpace(), faiss.IndexPreTransform(vlq)
    space.initialize(index)
    space.verbose = space.n_experiments = 0
    explored = space.explore(index, xq, criterion)
    points = [explored.all_pts.at(i) for i in range(explored.all_pts.size())]
    recalls = {point.key: point.perf for point in points}
    assert recalls["nprobe=8,alpha=0.03125"] < recalls["nprobe=8,alpha=1"]

    stock = faiss.index_factory(32, "IVF16,Flat")
    space.set_index_parameters(stock, "nprobe=2")
    with pytest.raises(RuntimeError, match="could not set parameter alpha"):
        space.set_index_parameters(stock, "alpha=0.5")


@pytest.mark.parametrize("kind", [faiss.IndexIDMap, faiss.IndexIDMap2])
@pytest.mark.parametrize("between", [lambda index: index, faiss.IndexPreTransform])
def test_id_maps_stay_right_through_removes_and_merges(
    kind, between, new_vlq, vlq, xb, xq, assert_exact
):
    index, other, ids = kind(between(new_vlq())), kind(between(new_vlq())), np.arange(2000) * 7 + 3
    index.add_with_ids(xb[:1000], ids[:1000])
    other.add_with_ids(xb[1000:1500], ids[1000:1500])
    assert index.remove_ids(ids[:1000:2]) == 500
    assert index.remove_ids(ids[1:1000:4]) == 250
    index.merge_from(other)
    other.add_with_ids(xb[1500:], ids[1500:])
    faiss.merge_into(index, other, False)
    assert index.remove_ids(ids[1990:]) == 10

    kept = np.r_[3:1000:4, 1000:1990]
    vectors = vlq.reconstruct_n()
    assert_exact(index.search(xq, 10), xq, vectors[kept], ids=ids[kept])
    if kind is faiss.IndexIDMap2:
        assert_allclose(index.reconstruct_batch(ids[kept[::50]]), vectors[kept[::50]])

    params = SearchParametersIVFVLQ(sel=faiss.IDSelectorBatch(ids[:12]))
    assert set(index.search(xq, 3, params=params)[1].ravel()) == set(ids[[3, 7, 11]])
    assert sorted(index.range_search(xq[:1], 1e9, params=params)[2]) == list(ids[[3, 7, 11]])


def test_an_id_map_passes_on_the_parameters_of_a_range_search(new_vlq, vlq, xb, xq):
    index = faiss.IndexIDMap(new_vlq())
    fill(index, xb)
    params = SearchParametersIVFVLQ(nprobe=2, alpha=0.5, sel=faiss.IDSelectorRange(0, 900))
    limits = index.range_search(xq, 1e9, params=params)[0]
    assert_array_equal(limits, vlq.range_search(xq, 1e9, params=params)[0])


def test_refine_passes_parameters_on(new_vlq, xb, xq):
    index = faiss.IndexRefineFlat(new_vlq())
    index.add(xb)
    inner = SearchParametersIVFVLQ(sel=faiss.IDSelectorRange(0, 50))
    params = faiss.IndexRefineSearchParameters(k_factor=10, base_index_params=inner)
    assert_array_equal(index.search(xq, 5, params=params)[1], faiss.knn(xq, xb[:50], 5)[1])


@pytest.mark.parametrize("threaded", [False, True])
def test_shards_train_their_indexes_and_report_errors(threaded, xt, xb):
    parts = [faiss.index_factory(32, "IVF16_VLQ4,PQ16x4fs") for _ in range(2)]
    for part in parts:
        part.train_rounds = 0
    index = holding(faiss.IndexShards(32, threaded), "add_shard", *parts)
    with pytest.raises(RuntimeError, match="too few"):
        index.train(xt[:3])
    index.train(xt)
    index.add(xb)
    assert [part.ntotal for part in parts] == [1000, 1000]
    assert (index.search(xb[::20], 1)[1][:, 0] == np.arange(0, 2000, 20)).mean() > 0.9


def test_shards_with_one_quantizer(vlq, new_vlq, xb, xq):
    index = faiss.IndexShardsIVF(vlq.quantizer, vlq.nlist, False, False)
    holding(index, "add_shard", new_vlq(), new_vlq()).add(xb)
    assert_array_equal(index.search(xq, 5)[1], vlq.search(xq, 5)[1])


def test_an_independent_quantizer(xt, xb):
    inner = IndexIVFVLQ(faiss.IndexFlatL2(16), 16, 16, 4, 16, 4)
    inner.train_rounds = 0
    parts = faiss.IndexFlatL2(32), inner, faiss.PCAMatrix(32, 16)
    index = faiss.IndexIVFIndependentQuantizer(*parts)
    index.train(xt)
    index.add(xb)
    assert (index.search(xb[:100], 1)[1][:, 0] == np.arange(100)).mean() > 0.9


@pytest.mark.parametrize("prefix", ["IDMap2,", "IDMap2,PCA16,L2norm,", "PCA16,"])
def test_wrappers_reconstruct_a_batch_as_they_do_its_vectors(xt, xb, prefix):
    index = faiss.index_factory(xb.shape[1], f"{prefix}IVF16_VLQ4,PQ8x4fs")
    faiss.extract_index_ivf(index).train_rounds = 0
    index.train(xt)
    ids = 7 * np.arange(len(xb))[::-1]
    index.add_with_ids(xb, ids)
    replicas = faiss.IndexReplicas(index.d)
    replicas.addIndex(index)
    one_by_one = [index.reconstruct(int(id)) for id in ids[::40]]
    for outer in index, replicas, faiss.IndexPreTransform(index):
        assert_allclose(outer.reconstruct_batch(ids[::40]), one_by_one, atol=1e-5)
        with pytest.raises(RuntimeError, match=r"(key|id) 3 (is )?not"):
            outer.reconstruct_batch([7, 3])
