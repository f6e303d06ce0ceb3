"""Stock indexes beside the plugin: left alone, and able to use what is ours."""

import copy
import pickle
import sys
import weakref

import faiss
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from faiss_vlq import SearchParametersIVFVLQ


def test_our_parameters_on_a_stock_index(xt, xb, xq):
    index = faiss.index_factory(32, "IVF16,Flat")
    index.train(xt)
    index.add(xb)
    for given in ({}, {"nprobe": 8}, {"nprobe": 8, "max_codes": 200}):
        assert_array_equal(
            index.search(xq, 10, params=SearchParametersIVFVLQ(alpha=0.5, **given)),
            index.search(xq, 10, params=faiss.SearchParametersIVF(**given)),
        )


def test_our_parameters_keep_their_selector_alive():
    selector = faiss.IDSelectorArray(np.arange(3))
    params, alive = SearchParametersIVFVLQ(sel=selector), weakref.ref(selector)
    del selector
    assert alive() is not None and params.sel.is_member(2)


@pytest.mark.parametrize(
    "key", ["IVF64(IVF4_VLQ2,PQ8x4fs),Flat", "IDMap,IVF64(IVF4_VLQ2,PQ8x4fs),PQ4x4"]
)
@pytest.mark.parametrize("make_copy", [faiss.clone_index, copy.deepcopy])
def test_a_stock_index_with_a_vlq_quantizer(key, make_copy, vlq, xt, xb, xq):
    index = make_copy(faiss.index_factory(32, key))
    quantizer = faiss.downcast_index(faiss.extract_index_ivf(index).quantizer)
    quantizer.train_rounds = 0
    quantizer.train(xt)
    quantizer.add(xt[:64])
    index.train(xt)
    index.add_with_ids(xb, np.arange(2000))
    faiss.ParameterSpace().set_index_parameters(index, "nprobe=4,quantizer_alpha=0.5")
    expected, other = index.search(xq, 5), make_copy(index)
    del index, quantizer
    assert_array_equal(other.search(xq, 5)[1], expected[1])
    assert faiss.downcast_index(faiss.extract_index_ivf(other).quantizer).alpha == 0.5


class Rows(faiss.Index):
    """An index that is written in Python, with no native object behind it."""

    rows = None

    def __init__(self, rows):
        self.rows = rows

    def __getstate__(self):
        return {"rows": self.rows}

    def __setstate__(self, state):
        self.rows = state["rows"]


def test_an_index_that_is_written_in_python():
    assert pickle.loads(pickle.dumps(Rows([1, 2]))).rows == [1, 2]
    with pytest.raises(TypeError, match="clone_index"):
        faiss.clone_index(Rows([]))


class Labelled(faiss.IndexIDMap):
    label = None

    def __getstate__(self):
        return {**super().__getstate__(), "label": self.label}

    def __setstate__(self, state):
        super().__setstate__(state)
        self.label = state["label"]


def test_a_subclass_pickles_its_own_state(new_ivf, xb, xq):
    index = Labelled(new_ivf())
    index.add_with_ids(xb, np.arange(2000) + 7)
    index.label = "products"
    other = pickle.loads(pickle.dumps(index))
    assert (type(other), other.label) == (Labelled, "products")
    assert_array_equal(other.search(xq, 5)[1], index.search(xq, 5)[1])


@pytest.mark.parametrize(
    "call", [faiss.downcast_index, faiss.extract_index_ivf, lambda index: index.index]
)
def test_hooks_do_not_walk_a_stock_index_in_python(call, vlq):
    index, calls = faiss.index_factory(32, "IDMap,PCA16,IVF8,Flat,RFlat"), []
    sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_code))
    try:
        call(index)
    finally:
        sys.setprofile(None)
    assert 0 < sum("faiss_vlq" in code.co_filename for code in calls) <= 3
