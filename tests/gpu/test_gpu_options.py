"""What Faiss's GPU indexes have: their methods, configuration, cloner options and resources."""

from concurrent.futures import ThreadPoolExecutor

import faiss
import numpy as np
import pytest
from gpus import (
    assert_same_results,
    assert_searches_alike,
    both_metrics,
    contents,
    cpu_index,
    emulator,
    needs_emulator,
    needs_gpu,
    on_gpu,
    on_two_gpus,
    options,
    resources,
    vectors,
)

from faiss_vlq import GpuIndexIVFVLQ, GpuIndexIVFVLQConfig, get_num_gpus
from faiss_vlq._index.gpu import quantizers
from faiss_vlq._index.gpu.config import INDICES_CPU, INDICES_IVF
from faiss_vlq._index.wrapped import vlq_leaves

pytestmark = needs_gpu
needs_resources = pytest.mark.skipif(resources() is None, reason="needs faiss-gpu's resources")


def test_the_third_argument():
    cpu, config = cpu_index(10), GpuIndexIVFVLQConfig()
    config.device = last = get_num_gpus() - 1
    made = [GpuIndexIVFVLQ(None, cpu, config), GpuIndexIVFVLQ(None, cpu, config=config)]
    made += [GpuIndexIVFVLQ(None, cpu, last), GpuIndexIVFVLQ(None, cpu, device=last)]
    config.device = 99
    assert [gpu.getDevice() for gpu in made] == [last] * 4
    with pytest.raises(AttributeError):
        config.useFloat16 = True
    with pytest.raises(ValueError, match="indicesOptions is 4"):
        on_gpu(cpu, indicesOptions=4)


def test_the_lists():
    cpu = cpu_index(30)
    gpu = on_gpu(cpu)
    cells = [
        (cell, faiss.vector_to_array(ids).tolist(), faiss.vector_to_array(codes).tobytes())
        for cell in range(gpu.getNumLists())
        for ids, codes in [(gpu.getListIndices(cell), gpu.getListVectorData(cell))]
    ]
    assert [cell for cell in cells if cell[1]] == contents(cpu)
    assert [gpu.getListLength(cell) for cell, _, _ in cells] == [len(ids) for _, ids, _ in cells]
    with pytest.raises(ValueError, match="listId is 20"):
        gpu.getListIndices(20)


@pytest.mark.parametrize("indices", [INDICES_CPU, 2, 3])
def test_ids_of_any_size_come_back_whole(indices):
    cpu = cpu_index(200)
    gpu = faiss.index_cpu_to_gpu(resources(), 0, cpu, options(indicesOptions=indices))
    cpu.nprobe = gpu.nprobe = cpu.nlist
    for seed, first in enumerate([2**32 - 50, 2**32, -100, 1000]):
        codes = cpu.sa_encode(vectors(50, seed=seed + 3))
        for index in gpu, cpu:
            index.add_sa_codes(codes, first + np.arange(50))
        found = gpu.search(vectors(1), cpu.ntotal)[1]
        assert sorted(found[0]) == sorted(i for _, ids, _ in contents(cpu) for i in ids)
    assert_searches_alike(gpu, cpu, tolerance=1e-3)


def test_without_ids_a_search_gives_cells_and_positions():
    cpu, queries = cpu_index(300), vectors(3, seed=2)
    gpu = on_gpu(cpu, indicesOptions=INDICES_IVF)
    ids = {cell: ids for cell, ids, _ in contents(cpu)}
    D, pairs = gpu.search(queries, 5)
    I = np.array([[ids[pair >> 32][pair & 0xFFFFFFFF] for pair in row] for row in pairs])
    assert_same_results((D, I), cpu.search(queries, 5))
    np.testing.assert_array_equal(gpu.reconstruct(int(pairs[0, 0])), cpu.reconstruct(int(I[0, 0])))
    with pytest.raises(RuntimeError, match="kept no ids"):
        faiss.index_gpu_to_cpu(gpu)
    with pytest.raises(ValueError, match="INDICES_IVF keeps no ids"):
        on_two_gpus(faiss.IndexIDMap(cpu_index(0)), indicesOptions=INDICES_IVF)


@both_metrics
@pytest.mark.parametrize("shape", [{"d": 60, "m": 60}, {"d": 40, "m": 40, "nbits": 4}], ids=str)
def test_float16_tables_round_a_little_and_never_overflow(shape, metric):
    cpu, queries = cpu_index(300, metric, **shape), vectors(3, shape["d"], seed=2)
    gpu = faiss.index_cpu_to_gpu(resources(), 0, cpu, options(useFloat16=True))
    assert not np.array_equal(gpu.search(queries, 5)[0], on_gpu(cpu).search(queries, 5)[0])
    for scale in 1, 1e6:
        assert_same_results(gpu.search(scale * queries, 5), cpu.search(scale * queries, 5), 1e-3)


@needs_emulator
@pytest.mark.parametrize("trained", [True, False])
def test_reserved_memory_takes_the_vectors_and_the_rest_is_reclaimed(trained):
    cpu = cpu_index(0, nlist=32)
    source = cpu if trained else faiss.index_factory(16, "IVF32_VLQ6,PQ4")
    gpu = faiss.index_cpu_to_gpu(None, 0, source, options(reserveVecs=8000))
    if not trained:
        gpu._set_model(cpu._model)
        gpu.quantizer.add(cpu.quantizer.reconstruct_n())
    codes = np.random.default_rng(0).integers(6, size=(4000, cpu.sa_code_size()), dtype=np.uint8)
    codes[:, 0] = np.arange(4000) % 32
    reserved = gpu._allocated_bytes()
    assert reserved > 8000 * (4 + 3 + 4)
    for index in gpu, cpu:
        index.add_sa_codes(codes)
    assert gpu._allocated_bytes() == reserved

    before = emulator("allocated_bytes", 0)
    assert gpu.reclaimMemory() == before - emulator("allocated_bytes", 0) > 4000 * (4 + 3 + 4)
    assert gpu.reclaimMemory() == 0
    assert contents(gpu) == contents(cpu)
    gpu.nprobe, gpu.alpha = cpu.nprobe, cpu.alpha
    assert_searches_alike(gpu, cpu, n=2, tolerance=1e-3)


def test_shards_share_out_the_reservation():
    cpu = cpu_index(0, nlist=32)
    sizes = [
        vlq_leaves(on_two_gpus(cpu, shard=shard, reserveVecs=100_000))[0]._allocated_bytes()
        for shard in (True, False)
    ]
    assert sizes[1] == pytest.approx(2 * sizes[0], rel=0.02) != 0
    with pytest.raises(ValueError, match="holds at most"):
        on_gpu(cpu).reserveMemory(2**40)


def test_a_parameter_space_explores():
    cpu, queries = cpu_index(300, nlist=4, nedge=2), vectors(2, seed=2)
    criterion = faiss.OneRecallAtRCriterion(2, 1)
    cpu.alpha = 1
    criterion.set_groundtruth(None, cpu.search(queries, 1)[1])
    gpu, space = on_gpu(cpu), getattr(faiss, "GpuParameterSpace", faiss.ParameterSpace)()
    space.initialize(gpu)
    space.verbose, space.n_experiments = 0, 4
    explored = space.explore(gpu, queries, criterion)
    best = explored.optimal_pts.at(explored.optimal_pts.size() - 1)
    assert best.perf > 0
    assert "nprobe=" in best.key
    assert "alpha=" in best.key


@needs_resources
@needs_emulator
def test_scratch_memory_comes_from_the_pool_and_goes_back():
    res, cpu = resources(pool=1 << 20), cpu_index()
    gpu = GpuIndexIVFVLQ(res, cpu)
    assert gpu.getResources().getTempMemoryAvailable(0) == (free := res.getTempMemoryAvailable(0))
    emulator("take_peak_bytes", 0)
    resting = emulator("allocated_bytes", 0)
    assert_searches_alike(gpu, cpu)
    gpu.sa_encode(vectors(20))
    with pytest.raises(RuntimeError, match="holds NaN"):
        gpu.add(vectors(2) * np.nan)
    assert emulator("take_peak_bytes", 0) == resting
    assert res.getTempMemoryAvailable(0) == free

    res.noTempMemory()
    assert_searches_alike(gpu, cpu)


@needs_resources
def test_indexes_on_several_threads_may_share_resources():
    res, cpu = resources(pool=1 << 20), cpu_index(300)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: assert_searches_alike(GpuIndexIVFVLQ(res, cpu), cpu), range(8)))


@needs_resources
@needs_emulator
def test_a_flat_quantizer_is_copied_to_the_device_and_freed(monkeypatch):
    monkeypatch.setattr(quantizers, "is_emulated", lambda: False)
    res, cpu = resources(), cpu_index(100)
    gpu = GpuIndexIVFVLQ(res, cpu, 1)
    gpu.copyFrom(cpu)
    quantizer = faiss.downcast_index(gpu.quantizer)
    assert (type(quantizer), quantizer.getDevice(), quantizer.ntotal) == (faiss.GpuIndexFlat, 1, 20)
    assert_searches_alike(gpu, cpu)
    assert "FlatData" in res.getMemoryInfo()[1]
    del quantizer, gpu
    assert "FlatData" not in res.getMemoryInfo()[1]


@needs_emulator
@pytest.mark.parametrize(
    ("setting", "value", "usual", "message"),
    [
        ("driver", 11040, 12090, "too old: it supports CUDA 11.4.* to 525 or later"),
        ("driver", 0, 12090, "there is no NVIDIA driver"),
        ("architecture", 70, 80, "it is sm_70.*CUDAARCHS=70 and the nvcc of CUDA 12"),
    ],
)
def test_a_device_that_cannot_work_is_refused_at_once(setting, value, usual, message):
    untrained = faiss.index_factory(16, "IVF8_VLQ4,PQ4")
    emulator(f"set_{setting}", value)
    try:
        with pytest.raises(RuntimeError, match=message):
            faiss.index_cpu_to_gpu(None, 0, untrained)
    finally:
        emulator(f"set_{setting}", usual)
