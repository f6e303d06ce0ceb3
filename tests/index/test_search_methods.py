"""IndexIVF's ways to search. Tests that take `ivf` run on stock IVFPQ as well."""

import faiss
import numpy as np
import pytest
from faiss import swig_ptr
from numpy.testing import assert_allclose, assert_array_equal

from faiss_vlq import IndexIVFVLQ, SearchParametersIVFVLQ

stats = faiss.cvar.indexIVF_stats


def scanned(index, queries, **options):
    stats.reset()
    index.search(queries, 1, **options)
    return stats.ndis


def rows(result):
    limits, _, ids = result
    return [sorted(row) for row in np.split(ids, limits[1:-1].astype(int))]


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
def test_search_and_range_search_measure_to_the_reconstructions(
    new_ivf, metric, xb, xq, assert_exact
):
    index = new_ivf(metric)
    index.add(xb)
    distances, ids = index.search(xq, 200)
    assert_exact((distances, ids), xq, index.reconstruct_n(), metric=metric)
    assert_array_equal(index.assign(xq, 3), ids[:, :3])

    radius = float(np.median(distances[:, 4:6]))
    inside = distances < radius if metric == faiss.METRIC_L2 else distances > radius
    found = rows(index.range_search(xq, radius))
    whole = np.flatnonzero(~inside[:, -1])
    assert len(whole) > 20
    assert sum(found[q] != sorted(ids[q, inside[q]]) for q in whole) <= 1  # one lies on the radius


def test_kernels_agree(vlq, xq, assert_exact):
    vlq.kernel = "paper"
    assert_exact(vlq.search(xq, 10), xq, vlq.reconstruct_n())


def test_padding_and_empty_input(new_ivf, xb, xq):
    index = new_ivf()
    assert (index.search(xq, 2)[1] == -1).all()
    index.add(xb[:0])
    index.add(xb[:3])
    distances, ids = index.search(xq, 5)
    assert (np.sort(ids, axis=1) == [-1, -1, 0, 1, 2]).all()
    assert (distances[:, 3:] == np.finfo(np.float32).max).all()
    assert index.search(xq[:0], 5)[1].shape == (0, 5)


def test_stats_count_what_is_scanned(ivf, xq):
    ivf.nprobe = 3
    sizes = np.array([ivf.get_list_size(cell) for cell in range(ivf.nlist)])
    assert scanned(ivf, xq) == sizes[ivf.quantizer.assign(xq, 3)].sum()
    assert (stats.nq, stats.nlist) == (len(xq), 3 * len(xq)) and stats.search_time > 0


def test_max_codes(ivf, xq):
    assert scanned(ivf, xq, params=faiss.SearchParametersIVF(nprobe=16, max_codes=50)) == 50 * 40
    ivf.max_codes = 70
    assert scanned(ivf, xq) == 70 * 40
    if hasattr(faiss.SearchParametersIVF, "ensure_topk_full"):
        params = faiss.SearchParametersIVF(nprobe=16, max_codes=2, ensure_topk_full=True)
        assert (ivf.search(xq, 10, params=params)[1] >= 0).all()


@pytest.mark.parametrize(
    "selector",
    [
        lambda: faiss.IDSelectorRange(100, 300),
        lambda: faiss.IDSelectorBatch(np.arange(100, 300)),
        lambda: faiss.IDSelectorArray(np.arange(100, 300)),
        lambda: faiss.IDSelectorAnd(faiss.IDSelectorRange(0, 300), faiss.IDSelectorRange(100, 999)),
        lambda: faiss.PyCallbackIDSelector(lambda id: 100 <= id < 300),
    ],
)
def test_filters(ivf, selector, xq, assert_exact):
    params, xq = faiss.SearchParametersIVF(nprobe=16, sel=selector()), xq[:4]
    result = ivf.search(xq, 5, params=params)
    assert_exact(result, xq, ivf.reconstruct_n(100, 200), ids=range(100, 300))
    assert rows(ivf.range_search(xq, 1e9, params=params)) == [list(range(100, 300))] * 4


def test_parameters_of_a_call(vlq, xq):
    vlq.nprobe, vlq.alpha, vlq.max_codes = 8, 0.5, 400
    own = scanned(vlq, xq)
    assert scanned(vlq, xq, params=SearchParametersIVFVLQ()) == own
    assert scanned(vlq, xq, params=faiss.SearchParameters()) == own
    assert scanned(vlq, xq, params=faiss.SearchParametersIVF(nprobe=8, max_codes=400)) == own

    for name, value in {"nprobe": 2, "alpha": 0.125, "max_codes": 0}.items():
        given = scanned(vlq, xq, params=SearchParametersIVFVLQ(**{name: value}))
        assert scanned(vlq, xq) == own != given
        before = getattr(vlq, name)
        setattr(vlq, name, value)
        assert scanned(vlq, xq) == given
        setattr(vlq, name, before)


def test_parameter_objects():
    params = SearchParametersIVFVLQ(alpha=0.5)
    assert isinstance(params, faiss.SearchParametersIVF)
    assert (params.nprobe, params.alpha, params.max_codes, params.sel) == (None, 0.5, None, None)
    params.alpha, params.max_codes = None, 0
    assert (params.alpha, params.max_codes) == (None, 0)
    with pytest.raises(ValueError, match="alpha is 2"):
        SearchParametersIVFVLQ(alpha=2)
    with pytest.raises(ValueError, match="nprobe is 0"):
        SearchParametersIVFVLQ(nprobe=0)
    with pytest.raises(TypeError, match="npobe"):
        SearchParametersIVFVLQ(npobe=1)


def test_quantizer_params(ivf, xq):
    only = faiss.SearchParameters(sel=faiss.IDSelectorRange(3, 4))
    ids = ivf.search(xq, 5, params=faiss.SearchParametersIVF(nprobe=2, quantizer_params=only))[1]
    cell = {ivf.invlists.get_single_id(3, i) for i in range(ivf.get_list_size(3))}
    assert set(ids.ravel()) <= cell


def test_preassigned(ivf, xq):
    ivf.nprobe = 3
    cell_distances, cells = ivf.quantizer.search(xq, 3)
    distances, ids = ivf.search_preassigned(xq, 5, cells, cell_distances)
    assert_array_equal(ids, ivf.search(xq, 5)[1])
    radius = float(distances.mean())
    found = ivf.range_search_preassigned(xq, radius, cells, cell_distances)
    assert rows(found) == rows(ivf.range_search(xq, radius))
    assert (ivf.search_preassigned(xq, 5, np.full_like(cells, -1), cell_distances)[1] == -1).all()
    if isinstance(ivf, IndexIVFVLQ):  # on this, Faiss 1.10 ends the process
        with pytest.raises(RuntimeError, match="16"):
            ivf.search_preassigned(xq, 5, np.full_like(cells, 16), cell_distances)

    pairs = np.empty_like(ids)
    inputs = (len(xq), swig_ptr(xq), 5, swig_ptr(cells), swig_ptr(cell_distances))
    ivf.search_preassigned_c(*inputs, swig_ptr(distances), swig_ptr(pairs), True)
    stored = [ivf.invlists.get_single_id(p >> 32, p & 0xFFFFFFFF) for p in pairs.ravel().tolist()]
    assert stored == ids.ravel().tolist()


def test_nprobe_above_nlist(vlq, xq):
    expected = vlq.search(xq, 5)[1]
    vlq.nprobe = 40
    assert_array_equal(vlq.search(xq, 5)[1], expected)
    cell_distances, cells = vlq.quantizer.search(xq, 40)
    assert_array_equal(vlq.search_preassigned(xq, 5, cells, cell_distances)[1], expected)


def test_search_and_reconstruct_or_return_codes(new_ivf, xb, xq):
    index = new_ivf()
    index.add(xb[:20])
    _, ids, vectors = index.search_and_reconstruct(xq, 22)
    assert_array_equal(ids, index.search(xq, 22)[1])
    assert_allclose(vectors[:, :20], index.reconstruct_n()[ids[:, :20]], atol=1e-5)
    assert np.isnan(vectors[:, 20:]).all()

    _, same_ids, codes = index.search_and_return_codes(xq, 22, include_listnos=True)
    assert_array_equal(same_ids, ids)
    assert_array_equal(codes[:, :20], index.sa_encode(xb[:20])[ids[:, :20]])
    assert (codes[:, 20:] == 255).all()
    assert_array_equal(index.search_and_return_codes(xq, 22)[2], codes[:, :, 1:])


def test_search_with_parameters(vlq, xq):
    vlq.nprobe = 5
    params = SearchParametersIVFVLQ(alpha=0.25)
    found = faiss.search_with_parameters(vlq, xq, 5, params)
    assert_array_equal(found[1], vlq.search(xq, 5, params=params)[1])
    found = faiss.range_search_with_parameters(vlq, xq, 9.0, params)
    assert rows(found) == rows(vlq.range_search(xq, 9.0, params=params))


def test_what_is_refused(vlq, xq):
    ids = np.zeros(1, np.int64)
    if hasattr(vlq, "search_subset"):
        with pytest.raises(RuntimeError, match="not implemented"):
            vlq.search_subset(1, swig_ptr(xq), 1, swig_ptr(ids), 1, swig_ptr(xq), swig_ptr(ids))
    if hasattr(vlq, "train_encoded"):
        with pytest.raises(RuntimeError, match="not supported"):
            vlq.train_encoded(1, swig_ptr(xq.view(np.uint8)), faiss.IndexFlatL2(32))
    with pytest.raises(RuntimeError, match="not supported"):
        vlq.get_InvertedListScanner()
    if hasattr(faiss, "search_with_distance_to_code"):
        with pytest.raises(RuntimeError, match="not supported"):
            faiss.search_with_distance_to_code(vlq, xq, 5)


@pytest.mark.parametrize("metric", [faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT])
def test_searches_add_to_heaps_that_are_kept(metric, new_ivf, xb, xq):
    whole, halves = new_ivf(metric), [new_ivf(metric), new_ivf(metric)]
    whole.add(xb)
    heap = faiss.ResultHeap(len(xq), 10, keep_max=metric == faiss.METRIC_INNER_PRODUCT)
    coarse, cells = whole.quantizer.search(xq, whole.nprobe)
    for half, ids in zip(halves, np.split(np.arange(2000), 2), strict=True):
        half.add_with_ids(xb[ids], ids)
        half.parallel_mode = half.PARALLEL_MODE_NO_HEAP_INIT
        half.search_preassigned(xq, 10, cells, coarse, D=heap.D, I=heap.I)
    heap.finalize()
    np.testing.assert_allclose(heap.D, whole.search(xq, 10)[0], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("first_id", [0, 2**40])
@pytest.mark.parametrize("step", [3, 40, 700])
def test_a_filter_gives_the_results_of_an_index_of_what_passes(new_vlq, xb, xq, first_id, step):
    ids = first_id + np.arange(len(xb))
    whole, part = new_vlq(), new_vlq()
    whole.add_with_ids(xb, ids)
    part.add_with_ids(xb[::step], ids[::step])
    selector = faiss.IDSelectorBatch(ids[::step].copy())
    params = faiss.SearchParametersIVF(nprobe=whole.nprobe, sel=selector)
    np.testing.assert_equal(whole.search(xq, 5, params=params), part.search(xq, 5))
