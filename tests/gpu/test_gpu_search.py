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
    "4 bits": {"d": 32, "m": 16, "nbits": 4},
    "4 bits, odd": {"d": 11, "m": 11, "nbits": 4},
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


def test_small_distances_keep_their_precision():
    cpu = cpu_index()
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


@pytest.mark.parametrize("step", [2, 40, 700, 5000])
def test_a_selector_is_applied(step):
    cpu = cpu_index()
    selector = faiss.IDSelectorBatch(np.arange(step, 2000, step))
    found = assert_searches_alike(on_gpu(cpu), cpu, n=3, params=Parameters(sel=selector))[1]
    assert (found[found >= 0] % step == 0).all()


@both_metrics
@pytest.mark.parametrize("count", [3, 900])
def test_range_search(metric, count):
    cpu, queries = cpu_index(metric=metric), vectors(3, seed=2)
    cpu.nprobe, cpu.alpha = 16, 0.9
    radius = float(cpu.search(queries[:1], count + 1)[0][0, -2:].mean())
    limits, D, I = on_gpu(cpu).range_search(queries, radius)
    expected_limits, expected_D, expected_I = cpu.range_search(queries, radius)
    np.testing.assert_array_equal(limits, expected_limits)
    assert limits[1] > 0.8 * count
    rows = np.repeat(np.arange(3), np.diff(limits).astype(int))
    order, expected_order = np.lexsort((I, rows)), np.lexsort((expected_I, rows))
    np.testing.assert_array_equal(I[order], expected_I[expected_order])
    np.testing.assert_allclose(D[order], expected_D[expected_order], atol=1e-3)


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
