"""What holds through any stack of wrappers: whole adds, applied filters, and safe reads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from faiss_vlq import SearchParametersIVFVLQ

IDS = 5000 + 3 * np.arange(2000)


def holding(wrapper, *parts):
    for part in parts:
        wrapper.addIndex(part)
    wrapper.referenced_objects = list(parts)
    return wrapper


def shards(*parts, threaded=False, successive=False):
    return holding(faiss.IndexShards(32, threaded, successive), *parts)


def shards_ivf(*parts, threaded=False, successive=False):
    return holding(faiss.IndexShardsIVF(parts[0].quantizer, 16, threaded, successive), *parts)


def found(index, query, params=None):
    labels = index.search(query[None], 3000, params=params)[1][0]
    return np.sort(labels[labels >= 0])


IN_PARTS = {
    "shards": shards,
    "threaded": lambda a, b: shards(a, b, threaded=True),
    "ivf": shards_ivf,
    "id_maps": lambda a, b: shards(faiss.IndexIDMap2(a), faiss.IndexIDMap2(b), threaded=True),
    "transforms": lambda a, b: shards(faiss.IndexPreTransform(a), faiss.IndexPreTransform(b)),
    "replicas": lambda a, b: holding(faiss.IndexReplicas(32), faiss.IndexRefineFlat(a), b),
    "refine": faiss.IndexRefine,
}


@pytest.mark.parametrize("fault", ["nan", "quantizer", "late"])
@pytest.mark.parametrize("combine", IN_PARTS.values(), ids=IN_PARTS)
def test_a_refused_add_changes_nothing(combine, fault, new_vlq, xb):
    # Only when its turn comes can the last index know that this transform overflows.
    first, last, gain = new_vlq(), new_vlq(), faiss.CenteringTransform(32)
    gain.train(np.zeros((1, 32), np.float32))
    is_late = fault == "late" and combine is not shards_ivf
    inner = combine(first, faiss.IndexPreTransform(gain, last) if is_late else last)
    index = faiss.IndexIDMap2(inner)
    index.add_with_ids(xb[:100], IDS[:100])
    counts = first.ntotal, last.ntotal

    spoilt, centroids = xb[100:200].copy(), last.quantizer.reconstruct_n(0, 16)
    if is_late:
        faiss.copy_array_to_vector(np.full(32, np.inf, np.float32), gain.mean)
    elif fault == "quantizer" and combine is not shards_ivf:
        last.quantizer.reset()
    else:
        spoilt[90, 0] = np.nan
    with pytest.raises(RuntimeError, match=r"finite|quantizer"):
        index.add_with_ids(spoilt, IDS[100:200])
    assert (first.ntotal, last.ntotal) == counts
    assert first.invlists.compute_ntotal() == counts[0]
    assert index.ntotal == inner.ntotal == index.id_map.size() == 100

    gain.train(np.zeros((1, 32), np.float32))
    faiss.copy_array_to_vector(np.zeros(32, np.float32), gain.mean)
    last.quantizer.reset()
    last.quantizer.add(centroids)
    index.add_with_ids(xb[200:300], IDS[200:300])
    assert_array_equal(found(index, xb[0]), np.r_[IDS[:100], IDS[200:300]])
    assert (index.search(xb[200:300], 1)[1][:, 0] == IDS[200:300]).mean() > 0.9


def test_a_stock_part_that_refuses(new_vlq, xb):
    index = shards(ours := new_vlq(), faiss.IndexFlatL2(32))
    with pytest.raises(RuntimeError, match="add_with_ids not implemented"):
        index.add(xb)
    assert index.ntotal == ours.ntotal == ours.invlists.compute_ntotal() == 0


def test_a_stock_part_is_spared_a_refused_add(new_vlq, xt, xb):
    stock = faiss.index_factory(32, "IVF4,Flat")
    stock.train(xt)
    xb[-1, 0] = np.inf
    with pytest.raises(RuntimeError, match="1999"):
        shards(stock, new_vlq()).add(xb)
    assert stock.ntotal == 0


def refine_params(inner=None, **more):
    inner = {} if inner is None else {"base_index_params": inner}
    return faiss.IndexRefineSearchParameters(k_factor=2, **inner, **more)


def transform_params(inner=None, **more):
    inner = {} if inner is None else {"index_params": inner}
    return faiss.SearchParametersPreTransform(**inner, **more)


STACKS = {
    "bare": (lambda new: new(), transform_params),
    "bare2": (lambda new: new(), refine_params),
    "transform": (lambda new: faiss.IndexPreTransform(new()), transform_params),
    "refine": (lambda new: faiss.IndexRefineFlat(faiss.IndexPreTransform(new())), refine_params),
    "successive": (lambda new: shards(new(), new(), successive=True), transform_params),
    "ivf": (lambda new: shards_ivf(new(), new(), threaded=True, successive=True), refine_params),
    "id_maps": (
        lambda new: shards(faiss.IndexIDMap(new()), faiss.IndexIDMap(new()), threaded=True),
        transform_params,
    ),
}


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("name", STACKS)
def test_a_filter_applies_in_any_layer(name, mapped, new_vlq, xb, xq):
    make, around = STACKS[name]
    index, ids = make(new_vlq), np.arange(2000)
    if mapped:
        index, ids = faiss.IndexIDMap(index), IDS
        index.add_with_ids(xb, ids)
    else:
        index.add(xb)
    thirds, middle = faiss.IDSelectorBatch(ids[::3]), faiss.IDSelectorBatch(ids[900:1200])
    for params, expected in [
        (around(SearchParametersIVFVLQ(sel=thirds)), ids[::3]),
        (around(sel=thirds), ids[::3]),
        (around(faiss.SearchParametersIVF(nprobe=16, sel=middle), sel=thirds), ids[900:1200:3]),
    ]:
        assert_array_equal(found(index, xq[0], params), expected)
        if name in ("bare", "transform", "refine"):
            hits = index.range_search(xq[:1], 1e9, params=params)[2]
            assert_array_equal(np.sort(hits), expected)
        if name in ("bare", "transform", "refine") and not mapped:
            labels = index.search_and_reconstruct(xq, 5, params=params)[1]
            assert np.isin(labels, expected).all()


def test_threads_share_parameters_on_an_id_map(new_vlq, xb, xq):
    index = faiss.IndexIDMap(new_vlq())
    index.add_with_ids(xb, IDS)
    seen = set()
    params = faiss.SearchParametersIVF(nprobe=1)
    selector = faiss.PyCallbackIDSelector(lambda id: seen.add(int(params.sel.this)) or id % 2 == 0)
    params.sel = selector
    selector.thisown = True
    assert (index.search(xq[:1], 5, params=params)[1] % 2 == 0).all()
    assert seen == {int(selector.this)}  # so the search wrote nothing to them


def test_a_selector_that_is_translated_already(new_vlq, xb, xq):
    index = faiss.IndexIDMap(inner := new_vlq())
    index.add_with_ids(xb, IDS)
    few = faiss.IDSelectorBatch(IDS[:10])
    translated = faiss.IDSelectorTranslated(index, few)
    assert_array_equal(found(index, xq[0], SearchParametersIVFVLQ(sel=translated)), IDS[:10])

    bare = faiss.clone_index(inner)
    bare.renumber_ids = False
    assert faiss.IndexPreTransform(bare).remove_ids(translated) == 10
    assert_array_equal(found(bare, xq[0]), np.arange(10, 2000))


def test_an_index_that_is_put_beneath_an_id_map_later(new_vlq, xb, xq):
    index, inner = faiss.IndexIDMap(faiss.IndexFlatL2(32)), new_vlq()
    index.index = inner
    inner.thisown = True
    index.add_with_ids(xb, IDS)
    index.remove_ids(IDS[:500])
    assert_array_equal(found(index, xq[0]), IDS[500:])


def test_an_id_map_around_shards_refuses_to_remove(new_vlq, xb, xq):
    index = faiss.IndexIDMap(shards(new_vlq(), new_vlq()))
    index.add_with_ids(xb, IDS)
    with pytest.raises(RuntimeError, match="around shards"):
        index.remove_ids(IDS[:10])
    assert_array_equal(found(index, xq[0]), IDS)


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
@pytest.mark.parametrize("threaded", [False, True])
def test_shards_with_one_quantizer_take_parameters(threaded, metric, new_vlq, xb, xq):
    parts = [new_vlq(metric), new_vlq(metric)]
    index = shards_ivf(*parts, threaded=threaded)
    index.add(xb)
    everything = index.search(xq, 10)
    given = index.search(xq, 10, params=SearchParametersIVFVLQ(nprobe=4, alpha=0.1))
    assert_array_equal(index.search(xq, 10), everything)
    for part in parts:
        part.nprobe, part.alpha = 4, 0.1
    assert_array_equal(given[0], index.search(xq, 10)[0])
    assert (given[1] != everything[1]).any()


def test_merging_empties_every_wrapper(new_vlq, xb):
    inner = [faiss.IndexPreTransform(new_vlq()) for _ in range(2)]
    target, source = (faiss.IndexPreTransform(index) for index in inner)
    target.add(xb[:100])
    source.add(xb[100:300])
    faiss.merge_into(target, source, True)
    assert [index.ntotal for index in (target, inner[0], source, inner[1])] == [300, 300, 0, 0]


def test_reading_an_id_map_beside_removals(new_vlq, vlq, xb):
    index, done = faiss.IndexIDMap2(new_vlq()), threading.Event()
    index.add_with_ids(xb, IDS)
    vectors = vlq.reconstruct_n(0, 2000)

    def read():
        while not done.is_set():
            _, labels, rows = index.search_and_reconstruct(xb[:20], 10)
            assert_allclose(rows, vectors[(labels - IDS[0]) // 3], atol=1e-4)
            assert_allclose(index.reconstruct_batch(IDS[900:]), vectors[900:], atol=1e-4)

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(read)
        try:
            for _ in range(20):
                index.remove_ids(IDS[:100])
                index.add_with_ids(xb[:100], IDS[:100])
        finally:
            done.set()
        reading.result()
    with pytest.raises(RuntimeError, match="not found"):
        index.reconstruct_n(0, 2000)


@pytest.mark.parametrize("direct_map", [False, True])
def test_an_add_is_whole_when_a_later_index_fails_to_store(new_vlq, xb, direct_map):
    """The last index is there twice, so it finds only when storing that the ids are taken."""
    first, last = new_vlq(), new_vlq()
    first.add_with_ids(xb[:200], np.arange(200) + 200)  # among the ids that are about to be added
    last.add(xb[:200])
    last.renumber_ids = True
    if direct_map:
        first.set_direct_map_type(faiss.DirectMap.Hashtable)
    before = first.reconstruct_n(200, 200)
    shards = faiss.IndexShards(xb.shape[1], False, False)
    for index in first, last, faiss.IndexPreTransform(last):
        shards.addIndex(index)
    with pytest.raises(RuntimeError, match="ids are sequential"):
        shards.add_with_ids(xb[100:1000], np.tile(np.arange(200, 500), 3))
    assert (shards.ntotal, first.ntotal, last.ntotal) == (600, 200, 200)
    assert_allclose(first.reconstruct_n(200, 200), before)
