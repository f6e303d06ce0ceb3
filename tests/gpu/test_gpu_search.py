"""A search on the GPU gives what the CPU index gives."""

import faiss
import numpy as np
import pytest
from gpus import (
    IP,
    assert_same_results,
    assert_searches_alike,
    both_metrics,
    cpu_index,
    needs_gpu,
    on_gpu,
    vectors,
)

from faiss_vlq import SearchParametersIVFVLQ as Parameters

pytestmark = needs_gpu

SHAPES = {
    "one of each": {"d": 1, "nlist": 2, "nedge": 1, "m": 1},
    "odd sizes": {"d": 21, "nlist": 37, "nedge": 33, "m": 7, "rotated": False},
    "two columns": {"m": 8},
    "four columns, padded": {"d": 26, "m": 13},
    "4 bits": {"d": 32, "m": 16, "nbits": 4},
    "4 bits, four columns": {"d": 32, "m": 32, "nbits": 4},
    "4 bits, odd": {"d": 11, "m": 11, "nbits": 4},
    "uneven parts, rays": {"d": 19, "m": 5, "rays": True},
    "more parts than dimensions": {"d": 5, "m": 8, "nbits": 4},
    "low rank": {"d": 40, "rotated": 6},
    "256 edges": {"nlist": 300, "nedge": 256},
    "selection beyond shared memory": {"d": 40, "m": 40},
    "table beyond shared memory": {"d": 96, "m": 48},
    "4-bit table beyond shared memory": {"d": 770, "m": 770, "nbits": 4, "rotated": False},
}


@both_metrics
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_with_both_kernels(shape, metric):
    cpu = cpu_index(600, metric, **SHAPES[shape])
    gpu = on_gpu(cpu)
    for cpu.kernel in ("bias", "paper"):
        gpu.kernel = cpu.kernel
        assert_searches_alike(gpu, cpu, n=3, tolerance=2e-4 if cpu.d == 1 else 2e-5)


@both_metrics
@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.5, 1])
@pytest.mark.parametrize("max_codes", [0, 7, 150])
def test_the_same_vectors_are_scanned(metric, alpha, max_codes):
    cpu = cpu_index(metric=metric)
    cpu.alpha, cpu.max_codes = alpha, max_codes
    counts = []
    for index in cpu, on_gpu(cpu):
        stats = faiss.cvar.indexIVF_stats
        stats.reset()
        counts.append((index.search(vectors(4, seed=2), 30), stats.ndis, stats.nlist))
    assert_same_results(counts[1][0], counts[0][0])
    assert counts[1][1] == counts[0][1]
    assert max_codes or counts[1][2] == counts[0][2]


def test_whole_lines_are_ranked_as_in_the_paper():
    cpu = cpu_index(nlist=100, nedge=3, rank_whole_lines=True)
    assert_searches_alike(on_gpu(cpu), cpu, k=5)


@pytest.mark.parametrize("k", [1, 300, 2500, 20_000])
def test_any_k(k):
    cpu = cpu_index(18_000 if k > 10_000 else 6000)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    found = assert_searches_alike(on_gpu(cpu), cpu, k, n=1)
    assert (found[1] >= 0).sum() == min(k, cpu.ntotal)


def test_nprobe_above_2048():
    cpu = cpu_index(8000, d=4, nlist=3000, nedge=2, m=2)
    cpu.nprobe, cpu.alpha = 2600, 0.6
    assert_searches_alike(on_gpu(cpu), cpu, k=3000, n=1)


@both_metrics
def test_a_long_region_is_scanned_to_its_end(metric):
    cpu = cpu_index(0, metric)
    codes = np.random.default_rng(0).integers(
        256, size=(30_000, cpu.sa_code_size()), dtype=np.uint8
    )
    codes[:, :2] = 0  # the cell and the edge
    cpu.add_sa_codes(codes)
    cpu.nprobe = cpu.nlist
    found = assert_searches_alike(on_gpu(cpu), cpu, k=50, n=2)
    assert found[1].max() > 25_000


def test_ties_are_ordered_by_id():
    cpu = cpu_index(100)
    twin = vectors(1, seed=3)
    cpu.add_with_ids(np.repeat(twin, 700, axis=0), np.arange(2**40 + 700, 2**40, -1))
    np.testing.assert_array_equal(on_gpu(cpu).search(twin, 5)[1], [2**40 + np.arange(1, 6)])


def test_a_zero_query_ties_everything():
    cpu = cpu_index(300, IP)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    D, I = on_gpu(cpu).search(np.zeros((1, 16), np.float32), 4)
    assert (D.tolist(), I.tolist()) == ([[0] * 4], [[0, 1, 2, 3]])


@pytest.mark.parametrize("sq_bits", [0, 3])
def test_small_distances_keep_their_precision(sq_bits):
    cpu = cpu_index(sq_bits=sq_bits)
    queries = cpu.reconstruct_n(0, 5) + np.float32(0.001)
    cpu.alpha = 1
    D, I = on_gpu(cpu).search(queries, 1)
    assert I.ravel().tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(D, 16 * 0.001**2, rtol=0.01)


@both_metrics
def test_queries_that_are_not_finite_find_nothing(metric):
    cpu, queries = cpu_index(metric=metric), vectors(4, seed=2)
    queries[1, 3], queries[2, 0] = np.nan, -np.inf
    found = on_gpu(cpu).search(queries, 5)
    assert (found[1] < 0).all(axis=1).tolist() == [False, True, True, False]
    assert_same_results(found, cpu.search(queries, 5))


@both_metrics
def test_an_empty_index_and_an_empty_batch(metric):
    cpu = cpu_index(0, metric)
    assert (assert_searches_alike(on_gpu(cpu), cpu)[1] == -1).all()
    assert on_gpu(cpu_index(10, metric)).search(vectors(0), 3)[1].shape == (0, 3)


def bitmap_of(ids):
    return faiss.IDSelectorBitmap(np.packbits(np.isin(np.arange(1500), ids), bitorder="little"))


SELECTORS = {
    "batch": faiss.IDSelectorBatch,
    "array": lambda ids: faiss.IDSelectorArray(np.repeat(ids, 2)),
    "bitmap": bitmap_of,
    "range": lambda ids: faiss.IDSelectorRange(-3, len(ids)),
    "not": lambda ids: faiss.IDSelectorNot(faiss.IDSelectorBatch(ids)),
    "any other": lambda ids: faiss.IDSelectorOr(faiss.IDSelectorBatch(ids), bitmap_of([])),
}


@pytest.mark.parametrize("step", [2, 40, 5000])
@pytest.mark.parametrize("kind", SELECTORS)
def test_a_selector_is_applied(kind, step):
    cpu = cpu_index()
    cpu.add_with_ids(vectors(3, seed=2), np.array([-1, -2, 2**40]))
    selector = SELECTORS[kind](np.r_[step:2000:step, [-1, 2**40] * (step == 40)].astype(np.int64))
    queries = vectors(3, seed=2)
    found = on_gpu(cpu).search(queries, 10, params=Parameters(sel=selector))
    assert_same_results(found, cpu.search(queries, 10, params=Parameters(sel=selector, alpha=1)))


def test_an_alpha_that_was_never_set_scans_all_of_the_probed_cells():
    cpu, queries = cpu_index(), vectors(4, seed=2)
    cpu._settings = {"alpha": 0.25, "alpha_is_floor": True}
    found = on_gpu(cpu).search(queries, 30)
    assert_same_results(found, cpu.search(queries, 30, params=Parameters(alpha=1)))


@both_metrics
@pytest.mark.parametrize(("count", "sq_bits"), [(3, 0), (900, 0), (40, 2)])
def test_range_search(metric, count, sq_bits):
    cpu, queries = cpu_index(metric=metric, sq_bits=sq_bits), vectors(3, seed=2)
    cpu.nprobe = 16
    radius = float(cpu.search(queries[:1], count + 1)[0][0, -2:].mean())
    limits, D, I = on_gpu(cpu).range_search(queries, radius)
    expected_limits, expected_D, expected_I = cpu.range_search(queries, radius)
    np.testing.assert_array_equal(limits, expected_limits)
    assert limits[1] > 0.8 * count
    rows = np.repeat(np.arange(3), np.diff(limits).astype(int))
    order, expected_order = np.lexsort((I, rows)), np.lexsort((expected_I, rows))
    np.testing.assert_array_equal(I[order], expected_I[expected_order])
    np.testing.assert_allclose(D[order], expected_D[expected_order], atol=1e-3)


@both_metrics
@pytest.mark.parametrize(("d", "sq_bits"), [(5, 8), (21, 1), (100, 4)])
@pytest.mark.parametrize("way", ["plain", "ids on the host", "selector on the host"])
def test_a_second_code_ranks_the_shortlist(metric, d, sq_bits, way):
    cpu, queries = cpu_index(400, metric, d, nbits=4, sq_bits=sq_bits), vectors(2, d, seed=2)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    gpu = on_gpu(cpu, indicesOptions=0 if way == "ids on the host" else 3)
    ids, selector = np.arange(400), None
    if way == "selector on the host":
        ids, selector = ids[::9], SELECTORS["any other"](ids[::9])
    # The first code alone, from a copy whose second codes have a scale of 0.
    codes = cpu.sa_encode(vectors(400, d))[ids]
    both = cpu.sa_decode(codes)
    start = cpu.sa_code_size() - cpu._core.shape.second_bytes()
    codes[:, start : start + 4] = 0
    shortlists = faiss.knn(queries, cpu.sa_decode(codes), 15, metric)[1]

    D, I = gpu.search(queries, 5, params=Parameters(k_factor=3, sel=selector))
    for row, shortlist in enumerate(shortlists):
        expected_D, places = faiss.knn(queries[[row]], both[shortlist], 5, metric)
        assert_same_results((D[[row]], I[[row]]), (expected_D, ids[shortlist[places]]))
    assert_same_results(gpu.search(queries, 400), cpu.search(queries, 400))


def test_given_cells():
    cpu, queries = cpu_index(), vectors(3, seed=2)
    cpu.nprobe = 3
    cells = np.array([[4, -1, 19], [-1, -1, -1], [0, 1, 2]])
    found, expected = (
        index.search_preassigned(queries, 20, cells, None) for index in (on_gpu(cpu), cpu)
    )
    assert_same_results(found, expected)


def test_search_and_reconstruct():
    cpu = cpu_index()
    _, I, found = on_gpu(cpu).search_and_reconstruct(vectors(2, seed=2), 5)
    np.testing.assert_array_equal(found.reshape(10, 16), cpu.reconstruct_batch(I.ravel()))


def test_results_do_not_depend_on_the_tiles():
    cpu, queries = cpu_index(9000), vectors(20, seed=2)
    cpu.nprobe, cpu.alpha = cpu.nlist, 0.8
    gpu = on_gpu(cpu)
    whole = gpu.search(queries, 10)
    for gpu.temp_memory in (0, 50_000):
        np.testing.assert_equal(gpu.search(queries[:9], 10), (whole[0][:9], whole[1][:9]))


def test_a_statistics_decides_the_regions():
    whole, part = cpu_index(3000), cpu_index(300)
    gpu = on_gpu(part)
    own = gpu.search(vectors(6, seed=2), 20)[1]
    for statistics, max_codes in [(whole._moments(), 0), (whole._moments(), 200), (None, 0)]:
        for index in gpu, part:
            index._set_statistics(statistics)
            index.max_codes = max_codes
        found = assert_searches_alike(gpu, part, k=20)[1]
        assert np.array_equal(found, own) == (statistics is None)
