"""Encoding, adding and removing on the GPU, and what it does with device memory and streams."""

import gc
from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from gpus import (
    IP,
    L2,
    assert_same_results,
    assert_searches_alike,
    both_metrics,
    contents,
    cpu_index,
    emulator,
    needs_emulator,
    needs_gpu,
    on_gpu,
    vectors,
)

import faiss_vlq

pytestmark = needs_gpu

# A bias that the device computes may round to the next float16.
BIAS_TOLERANCE = 1e-3

ENCODINGS = {
    "plain": {},
    "odd sizes": {"d": 21, "nlist": 150, "nedge": 35, "m": 7, "rotated": False},
    "4 bits, odd": {"d": 15, "m": 5, "nbits": 4},
    "weighted": {"metric": IP, "parallel_weight": 4.0},
    "weighted, 4 bits": {"metric": IP, "parallel_weight": 4.0, "m": 8, "nbits": 4},
    "rays, uneven parts, low rank": {"d": 19, "m": 5, "rays": True, "rotated": 4},
    "more parts than dimensions": {"metric": IP, "parallel_weight": 4.0, "d": 5, "m": 8},
    "compact": {"nbits": 4, "compact": True},
    "additive": {"d": 21, "m": 7, "nbits": 4, "additive": True, "rays": True},
    "beyond shared memory": {"d": 1600, "m": 2, "nbits": 4, "rotated": False},
}


@pytest.mark.parametrize("beam", [1, 3, 1000])
@pytest.mark.parametrize("shape", ENCODINGS)
def test_codes_are_those_of_the_cpu(shape, beam):
    cpu = cpu_index(0, **ENCODINGS[shape])
    cpu.encode_beam = beam
    x = vectors(70, cpu.d)
    codes, expected = on_gpu(cpu).sa_encode(x), cpu.sa_encode(x)
    assert (codes != expected).any(axis=1).sum() <= 1  # rounding may tip a near tie
    errors = [((cpu.sa_decode(c) - x) ** 2).sum(axis=1) for c in (codes, expected)]
    np.testing.assert_allclose(*errors, rtol=0.02)


@pytest.mark.parametrize(("metric", "weight"), [(L2, 0), (IP, 0), (IP, 3)])
@pytest.mark.parametrize(("d", "sq_bits"), [(5, 8), (21, 1), (300, 5)])
def test_second_codes_are_those_of_the_cpu(metric, weight, d, sq_bits):
    cpu = cpu_index(0, metric, d, nbits=4, sq_bits=sq_bits, parallel_weight=weight)
    x = vectors(30, d)
    cpu.encode_beam = 2
    x[0] = cpu.sa_decode(np.zeros((1, cpu.sa_code_size()), np.uint8))[0] + np.eye(1, d)
    codes = on_gpu(cpu).sa_encode(x), cpu.sa_encode(x)
    start = cpu.sa_code_size() - cpu._core.shape.second_bytes()
    floats = np.s_[start : start + cpu._core.shape.sq_header_bytes()]
    same = np.equal(*(np.delete(each, floats, axis=1) for each in codes)).all(axis=1)
    assert same.sum() >= 28  # rounding may tip a level
    headers = [each[same, floats].copy().view(np.float32) for each in codes]
    np.testing.assert_allclose(*headers, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("shape", ["compact", "additive"])
def test_short_codes_are_filled_searched_and_copied_back(shape):
    cpu = cpu_index(300, **ENCODINGS[shape])
    gpu = on_gpu(cpu)
    for cpu.kernel in ("paper", "bias"):
        gpu.kernel = cpu.kernel
        assert_searches_alike(gpu, cpu, n=3)
    codes = cpu.sa_encode(vectors(300, cpu.d, seed=5))
    for index in gpu, cpu:
        index.add_sa_codes(codes)
    assert_searches_alike(gpu, cpu, n=3, tolerance=BIAS_TOLERANCE)
    assert contents(faiss.index_gpu_to_cpu(gpu)) == contents(cpu)
    distances, ids = gpu.search(cpu.sa_decode(codes[:3]) + 0.01, 1, params=everywhere(gpu))
    np.testing.assert_allclose(distances, 1e-4 * cpu.d, rtol=0.002)
    assert ids.ravel().tolist() == [300, 301, 302]


def everywhere(index):
    return faiss_vlq.SearchParametersIVFVLQ(nprobe=index.nlist, alpha=1)


def test_a_wider_beam_lowers_the_error():
    gpu, x = on_gpu(cpu_index(0)), vectors(100)
    errors = []
    for gpu.encode_beam in (1, 4):
        errors.append(((gpu.sa_decode(gpu.sa_encode(x)) - x) ** 2).mean())
    assert errors[1] < 0.9 * errors[0]


@both_metrics
@pytest.mark.parametrize(("nbits", "sq_bits"), [(8, 0), (4, 3)])
def test_adds_of_any_size_keep_every_vector_in_order(metric, nbits, sq_bits):
    cpu = cpu_index(0, metric, d=15, m=5, nbits=nbits, nlist=18, sq_bits=sq_bits)
    gpu = on_gpu(cpu)
    gpu.temp_memory = 2000
    for seed, n in enumerate([1, 0, 300, 1, 1, 5, 20, 3, 600, 2, 9, 30, 30, 1]):
        codes = cpu.sa_encode(vectors(n, 15, seed))
        for index in gpu, cpu:
            index.add_sa_codes(codes)
        if seed % 3 == 0 and not sq_bits:  # the CPU's shortlist is by a rounded table
            assert_searches_alike(gpu, cpu, n=2, tolerance=BIAS_TOLERANCE)
    assert gpu.ntotal == cpu.ntotal
    assert contents(gpu) == contents(cpu)
    np.testing.assert_array_equal(gpu._moments(), cpu._moments())


def test_a_long_region_moves_whole():
    cpu = cpu_index(0)
    gpu = on_gpu(cpu)
    codes = np.random.default_rng(0).integers(256, size=(9000, cpu.sa_code_size()), dtype=np.uint8)
    codes[:, :2] = 0  # the cell and the edge
    for index in gpu, cpu:
        index.add_sa_codes(codes[:5000])
        index.add_sa_codes(codes[5000:])
    assert contents(gpu) == contents(cpu)


def test_added_vectors_are_found_under_their_ids():
    gpu, x = on_gpu(cpu_index(0)), vectors(150)
    ids = np.arange(150) * 2**33 - 7
    gpu.temp_memory = 10_000
    gpu.add_with_ids(x, ids)
    gpu.alpha = 1
    np.testing.assert_array_equal(gpu.search(x[::30], 1)[1].ravel(), ids[::30])


def test_a_bad_vector_adds_nothing():
    gpu, x = on_gpu(cpu_index(50)), vectors(5)
    x[3, 2] = np.nan
    with pytest.raises(RuntimeError, match="row 3 holds NaN"):
        gpu.add(x)
    assert gpu.ntotal == 50


@pytest.mark.parametrize("renumber", [False, True])
def test_remove_and_reset(renumber):
    cpu = cpu_index(900)
    cpu.renumber_ids = renumber
    gpu, codes = on_gpu(cpu), cpu.sa_encode(vectors(100, seed=4))
    for index in gpu, cpu:
        assert index.remove_ids(np.arange(0, 1000, 3)) == 300
        assert index.remove_ids(faiss.IDSelectorRange(5000, 6000)) == 0
        index.add_sa_codes(codes, None if renumber else np.arange(1000, 1100))
    assert contents(gpu) == contents(cpu)
    assert_searches_alike(gpu, cpu, tolerance=BIAS_TOLERANCE)
    for index in gpu, cpu:
        index.reset()
        index.add_sa_codes(codes)
    assert_searches_alike(gpu, cpu, tolerance=BIAS_TOLERANCE)


def test_threads_may_share_an_index():
    cpu = cpu_index()
    gpu, queries = on_gpu(cpu), [vectors(2, seed=seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        for x, found in zip(queries, pool.map(lambda x: gpu.search(x, 5), queries), strict=True):
            assert_same_results(found, cpu.search(x, 5))


def test_asking_for_more_memory_than_there_is_leaves_the_index_usable():
    cpu = cpu_index(d=4, nlist=1000, nedge=256, m=1)
    gpu = on_gpu(cpu)
    gpu.temp_memory = 2**50
    everything = faiss_vlq.SearchParametersIVFVLQ(nprobe=1000, alpha=1)
    with pytest.raises(RuntimeError, match="out of GPU memory"):
        gpu.search(vectors(32_000, 4), 1, params=everything)  # 400 GB
    assert_searches_alike(gpu, cpu, n=1, tolerance=2e-4)


def paper_search(index):
    index.kernel = "paper"
    index.search(vectors(2), 3)


CALLS = {
    "add": lambda index: index.add_with_ids(vectors(40, seed=5), np.arange(40) << 30),
    "reserveMemory": lambda index: index.reserveMemory(1000),
    "remove": lambda index: index.remove_ids(np.arange(0, 100, 2)),
    "search": paper_search,
    "copyFrom": lambda index: index.copyFrom(cpu_index(30, nlist=3, nedge=2)),
}


@needs_emulator
@pytest.mark.parametrize("call", CALLS)
def test_each_allocation_may_fail_without_harm(call):
    cpu = cpu_index(100, nlist=3, nedge=2)
    for allowed in range(100):
        gpu = on_gpu(cpu)
        gpu.temp_memory = 2**16
        emulator("fail_allocations_after", allowed)
        try:
            CALLS[call](gpu)
            break
        except RuntimeError as error:
            assert "out of GPU memory" in str(error)
        finally:
            emulator("fail_allocations_after", -1)
        gpu.kernel = "bias"
        assert contents(gpu) == contents(cpu)
        assert_searches_alike(gpu, cpu, n=1)
    assert 0 < allowed < 99


@needs_emulator
@pytest.mark.parametrize(
    ("indices", "first_id", "id_bytes"), [(3, 0, 4), (3, 2**32, 8), (0, 0, 0), (1, 0, 0)]
)
def test_device_memory_is_what_the_manual_says(indices, first_id, id_bytes):
    gc.collect()
    before = emulator("allocated_bytes", 1)
    cpu, sizes = cpu_index(0, m=8), []
    for n in 0, 20_000:
        cpu.add_with_ids(vectors(n), first_id + np.arange(n))
        gpu = on_gpu(cpu, device=1, indicesOptions=indices)
        sizes.append(emulator("allocated_bytes", 1) - before)
        del gpu
    assert (sizes[1] - sizes[0]) / 20_000 == pytest.approx(8 + 3 + id_bytes, rel=0.02)
    assert emulator("allocated_bytes", 1) == before


@needs_emulator
def test_calls_keep_to_temp_memory_however_long_a_region_is():
    cpu = cpu_index(0)
    codes = np.random.default_rng(0).integers(
        256, size=(40_000, cpu.sa_code_size()), dtype=np.uint8
    )
    codes[:, :2] = 0
    cpu.add_sa_codes(codes)
    cpu.nprobe = cpu.nlist
    gpu = on_gpu(cpu)
    gpu.temp_memory = 30_000
    emulator("take_peak_bytes", 0)
    resting = emulator("allocated_bytes", 0)
    assert_searches_alike(gpu, cpu, n=10)
    gpu.sa_encode(vectors(300))
    assert resting < emulator("take_peak_bytes", 0) <= resting + 30_000


@needs_emulator
def test_results_do_not_depend_on_the_order_of_threads():
    cpu, results = cpu_index(6000), []
    cpu.nprobe, cpu.alpha, cpu.encode_beam = cpu.nlist, 0.9, 2
    for seed in range(4):
        emulator("seed", seed)
        gpu = on_gpu(cpu)
        gpu.add(vectors(30, seed=6))
        results.append((contents(gpu), *gpu.search(vectors(2, seed=2), 200)))
    for result in results[1:]:
        np.testing.assert_equal(result, results[0])


def test_an_upload_larger_than_the_pinned_buffer():
    cpu = cpu_index(0, d=16_384, nlist=520, nedge=1, m=1, nbits=4, rotated=False)  # 34 MB
    codes = np.zeros((1, cpu.sa_code_size()), np.uint8)
    codes[0, :2] = 519 % 256, 519 // 256  # the last cell, whose centroid is uploaded last
    cpu.add_sa_codes(codes)
    cpu.nprobe = cpu.nlist
    assert_searches_alike(on_gpu(cpu), cpu, k=1, n=1)
