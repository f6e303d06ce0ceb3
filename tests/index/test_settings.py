"""target_recall beside the fixed settings, and typical queries on their way to training."""

import faiss
import numpy as np
import pytest
from conftest import NLIST, VLQ_KEY, D

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._faiss import loaded
from faiss_vlq._index import base, layers

IP = faiss.METRIC_INNER_PRODUCT


def set_by_name(index, name, value):
    faiss.ParameterSpace().set_index_parameter(index, name, value)


def set_field(index, name, value):
    getattr(faiss.IndexIVF, name).fset(index, value)


@pytest.mark.parametrize(
    ("assign", "name", "value"),
    [
        *((how, "nprobe", NLIST) for how in (setattr, set_by_name)),  # the value that it has
        *((how, "alpha", 0.5) for how in (setattr, set_by_name)),
        (set_field, "nprobe", 3),
    ],
)
def test_choosing_an_effort_turns_the_target_off(vlq, assign, name, value):
    vlq.target_recall, vlq.k_factor, vlq.max_codes, vlq.link_breadth = 0.9, 8, 500, 3
    assert vlq.target_recall == 0.9
    assign(vlq, name, value)
    assert (vlq.target_recall, getattr(vlq, name)) == (0, value)


def test_settings_reach_the_index_through_wrappers_and_clones(new_vlq):
    wrapped = faiss.IndexIDMap(faiss.IndexPreTransform(faiss.NormalizationTransform(D), new_vlq()))
    faiss.ParameterSpace().set_index_parameters(
        wrapped, "nprobe=2,target_recall=0.8,link_breadth=5"
    )
    index = layers.innermost(wrapped)
    assert (index.nprobe, index.target_recall, index.link_breadth) == (2, 0.8, 5)
    assert not index._settings["k_factor_is_cap"]
    index.k_factor = index.k_factor
    assert index._settings["k_factor_is_cap"]
    clone = faiss.clone_index(wrapped)
    assert layers.innermost(clone)._settings == index._settings


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("target_recall", value) for value in (-0.1, 1.1, np.nan, "0.9")),
        *(("link_breadth", value) for value in (-1, 0.5, 2**31)),
    ],
)
def test_bad_settings_are_refused(vlq, name, value):
    before = vlq._settings
    with pytest.raises(ValueError, match=f"{name} is"):
        setattr(vlq, name, value)
    with pytest.raises(ValueError, match=f"{name} is"):
        SearchParametersIVFVLQ(**{name: value})
    if not isinstance(value, str):
        with pytest.raises(RuntimeError, match=f"{name} is"):
            set_by_name(vlq, name, value)
    assert vlq._settings == before


@pytest.mark.parametrize("given", [{"nprobe": 1}, {"alpha": 0.3}, {"target_recall": 0}])
def test_a_call_may_choose_its_own_effort(vlq, xq, given):
    vlq.nprobe = 2
    params = SearchParametersIVFVLQ(**given)
    fixed = vlq.search(xq, 10, params=params)
    vlq.target_recall = 1
    np.testing.assert_array_equal(vlq.search(xq, 10, params=params)[1], fixed[1])
    assert vlq.target_recall == 1


def test_overriding_leaves_no_trace(new_vlq):
    index = faiss.IndexRefineFlat(new_vlq())
    layers.set_parameters(index, target_recall=0.9)
    before = layers.innermost(index)._settings
    with layers.overriding(index, nprobe=2, k_factor=7):
        assert layers.parameters(index) == {"nprobe": 2, "alpha": 1, "k_factor": 7}
    assert layers.parameters(index) == {"target_recall": 0.9, "k_factor": 1}
    assert layers.innermost(index)._settings == before


@pytest.fixture
def queries_seen(monkeypatch):
    seen, train_tables = [], base.train_tables

    def spy(x, **options):
        seen.append(options["queries"])
        return train_tables(x, **options | {"rounds": 0})

    monkeypatch.setattr(base, "train_tables", spy)
    return seen


WAYS_TO_TRAIN = {
    "keyword": lambda index, x, q: index.train(x, xq_train=q.astype(np.float64)),
    "arrays": lambda index, x, q: index.train_with_queries(x, q),
    "pointers": lambda index, x, q: index.train_with_queries(
        len(x), faiss.swig_ptr(x), len(q), faiss.swig_ptr(q)
    ),
}


@pytest.mark.parametrize("way", WAYS_TO_TRAIN)
@pytest.mark.parametrize("key", [VLQ_KEY, f"IDMap,PCA16,L2norm,{VLQ_KEY}", f"{VLQ_KEY},RFlat"])
def test_queries_reach_training_in_the_space_of_the_vectors(queries_seen, xt, xq, key, way):
    index = faiss.index_factory(D, key, IP)
    WAYS_TO_TRAIN[way](index, xt[:700], xq)
    assert index.is_trained
    for layer in layers.layers(index):
        for i in range(layer.chain.size() if hasattr(layer, "chain") else 0):
            xq = layer.chain.at(i).apply(xq)
    (seen,) = queries_seen
    np.testing.assert_array_equal(seen, xq)


@pytest.mark.skipif(
    not hasattr(loaded.extension, "Index_train_with_queries"),
    reason="this Faiss lacks it",
)
def test_queries_come_from_cpp_and_go_to_threads_and_do_not_linger(queries_seen, xt, xq):
    x, bare, replicas = xt[:700], faiss.index_factory(D, VLQ_KEY, IP), faiss.IndexReplicas(D, True)
    faiss.Index.train_with_queries.__wrapped__(bare, 700, faiss.swig_ptr(x), 40, faiss.swig_ptr(xq))
    replicas.addIndex(faiss.index_factory(D, VLQ_KEY, IP))
    replicas.train(x, xq_train=xq)
    bare.train(x)
    np.testing.assert_array_equal(queries_seen[:2], [xq, xq])
    assert queries_seen[2] is None


def test_bad_queries_are_refused_before_anything_is_trained(xt, xq):
    index = faiss.index_factory(D, f"PCA16,{VLQ_KEY}", IP)
    xq[3, 1] = np.nan
    for queries, message in (xq, "query 3"), (xq[:, :5], "shape"), (0 * xt, "all zero"):
        with pytest.raises(ValueError, match=message):
            index.train_with_queries(xt, queries)
    assert not index.chain.at(0).is_trained


def shards_with_a_common_quantizer(index, new_vlq, xb):
    shards = faiss.IndexShardsIVF(index.quantizer, NLIST, False, False)
    for rows in np.array_split(np.arange(len(xb)), 2):
        shard = new_vlq()
        shard.add_with_ids(xb[rows], rows)
        shards.add_shard(shard)
    return shards


def with_a_graph_quantizer(index, new_vlq, xb):
    graph = faiss.IndexHNSWFlat(D, 8)
    graph.add(index.quantizer.reconstruct_n(0, NLIST))
    faiss.add_to_referenced_objects(index, graph)
    index.own_fields, index.quantizer = False, graph
    return index


def under_an_id_map(index, new_vlq, xb):
    mapped = faiss.IndexIDMap(new_vlq())
    mapped.add_with_ids(xb, np.arange(len(xb)))
    return mapped


@pytest.mark.parametrize(
    "arranged", [shards_with_a_common_quantizer, with_a_graph_quantizer, under_an_id_map]
)
def test_nothing_around_the_index_pins_the_cells_of_a_target(vlq, new_vlq, xb, xq, arranged):
    everything = np.sort(vlq.search(xq, 300)[1])
    index = arranged(vlq, new_vlq, xb)
    set_by_name(index, "nprobe", 1)
    assert not np.array_equal(np.sort(index.search(xq, 300)[1]), everything)
    params = SearchParametersIVFVLQ(target_recall=1, sel=faiss.IDSelectorRange(0, len(xb)))
    np.testing.assert_array_equal(np.sort(index.search(xq, 300, params=params)[1]), everything)
    set_by_name(index, "target_recall", 1)
    np.testing.assert_array_equal(np.sort(index.search(xq, 300)[1]), everything)


def test_commands_find_the_index_behind_an_independent_quantizer(new_vlq):
    inner = new_vlq()
    index = faiss.IndexIVFIndependentQuantizer(inner.quantizer, inner, None)
    layers.set_parameters(index, alpha=0.5)
    assert inner.alpha == 0.5
