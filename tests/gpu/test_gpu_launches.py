"""The launches that are chosen for an A100's limits and a T4's, and what they compute."""

import ctypes
import re
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from gpus import IP, assert_searches_alike, cpu_index, emulator, needs_emulator, on_gpu, vectors

from faiss_vlq import _extension

pytestmark = needs_emulator

MODELS = {"A100": 1, "T4": 2}


class Launch(NamedTuple):
    x: int
    y: int
    shared_bytes: int


@pytest.fixture(autouse=True)
def _default_devices_afterwards():
    yield
    emulator("set_model", 0)
    emulator("skip_kernels", False)


def on(model, cpu):
    emulator("set_model", MODELS[model])
    return on_gpu(cpu)


def launches(gpu, n, k=10):
    """Those of a search, by what the kernel does. None is run."""
    kernels = {
        ("ModelView", "ChoiceTile"): "cells",
        ("ModelView", "StorageView", "ChoiceTile"): "regions",
        ("ModelView", "StorageView", "ChoiceTile", "ScanTile"): "scan",
    }
    emulator("skip_kernels", True)
    emulator("take_launches")
    gpu.search(vectors(n, gpu.d), k)
    emulator("skip_kernels", False)
    found = {}
    for line in emulator("take_launches", result=ctypes.c_char_p).decode().splitlines():
        mangled, *shape = line.split()
        parameters = tuple(re.findall(r"\d([A-Z][A-Za-z]*?[a-z])E", mangled))
        found.setdefault(kernels.get(parameters), []).append(Launch(*map(int, shape)))
    return found


@pytest.fixture(scope="module")
def long_scans():
    """Each query scans 300,000 vectors."""
    cpu = cpu_index(0, IP, d=8, m=8)
    codes = np.zeros((300_000, cpu.sa_code_size()), np.uint8)
    codes[:, 0] = np.arange(len(codes)) % cpu.nlist
    cpu.add_sa_codes(codes)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    return cpu


# An A100 holds 3 x 108 blocks of the scan, and a T4 3 x 40.
@pytest.mark.parametrize(
    ("model", "n", "splits"),
    [("A100", 4, 81), ("A100", 108, 3), ("A100", 648, 1), ("T4", 4, 30), ("T4", 60, 2)],
)
def test_a_scan_fills_whole_waves(long_scans, model, n, splits):
    assert [each[:2] for each in launches(on(model, long_scans), n)["scan"]] == [(splits, n)]


@pytest.mark.parametrize(("model", "resident"), [("A100", 324), ("T4", 120)])
def test_each_small_tile_of_a_large_batch_fills_the_device(long_scans, model, resident):
    gpu = on(model, long_scans)
    gpu.temp_memory = 600_000
    tiles = launches(gpu, 2000)["scan"][:-1]
    assert len(tiles) > 30
    for splits, queries, _ in tiles:
        waves = splits * queries / resident
        assert waves / np.ceil(waves) > 0.75


@pytest.mark.parametrize(
    ("model", "k", "in_shared_memory"),
    [("A100", 8000, True), ("A100", 9000, False), ("T4", 2600, True), ("T4", 3000, False)],
)
def test_a_selection_takes_all_the_shared_memory_that_there_is(
    long_scans, model, k, in_shared_memory
):
    (scan,) = launches(on(model, long_scans), 1, k)["scan"]
    assert (scan.shared_bytes > 48 << 10) == in_shared_memory


@pytest.mark.parametrize("model", MODELS)
def test_results_are_the_same_in_more_than_48_kib(model):
    cpu = cpu_index(6000, d=56, nlist=100, nedge=30, m=56)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    gpu = on(model, cpu)
    found = launches(gpu, 1)
    assert min(found[kernel][0].shared_bytes for kernel in ("regions", "scan")) > 48 << 10
    assert_searches_alike(gpu, cpu, n=1)


@pytest.mark.parametrize("model", MODELS)
def test_a_lone_query_shares_its_centroids_among_blocks(model):
    cpu = cpu_index(500, d=4, nlist=8200, nedge=2, m=2)
    cpu.nprobe = 80
    gpu = on(model, cpu)
    assert launches(gpu, 1)["cells"][0][:2] == (3, 1)
    assert launches(gpu, 4320)["cells"][0].x == 1
    assert_searches_alike(gpu, cpu, n=1)


@pytest.mark.parametrize(
    ("model", "architecture", "code", "used"),
    [
        ("A100", 80, 80, True),
        ("A100", 80, 75, False),
        ("A100", 86, 80, False),
        ("T4", 75, 75, False),
    ],
)
def test_products_have_the_precision_of_float32_on_either_cores(model, architecture, code, used):
    """A single product in TensorFloat-32 would be off by about 5e-5."""
    centroids = np.random.default_rng(0).normal(4, 1, (40, 200)).astype(np.float32)
    cpu = cpu_index(0, IP, d=200, nlist=40, rotated=False, centroids=centroids)
    codes = np.zeros((40, cpu.sa_code_size()), np.uint8)
    codes[:, 0] = np.arange(40)
    cpu.add_sa_codes(codes)
    cpu.nprobe, cpu.alpha = cpu.nlist, 1
    emulator("set_model", MODELS[model])
    emulator("set_architecture", architecture)
    emulator("set_code_architecture", code)
    queries, before = vectors(35, 200), emulator("tensor_instructions")
    D, I = on_gpu(cpu).search(queries, 40)
    assert (emulator("tensor_instructions") > before) == used
    exact = queries.astype(np.float64) @ cpu.reconstruct_n(0, 40).T
    np.testing.assert_allclose(D, np.take_along_axis(exact, I, 1), rtol=1.5e-6)


def test_an_index_sets_up_no_other_gpu():
    program = """if True:
        from concurrent.futures import ThreadPoolExecutor
        import faiss_vlq, numpy
        from gpus import cpu_index, emulator, vectors

        def in_a_new_thread(function, *arguments):
            with ThreadPoolExecutor() as pool:
                return pool.submit(function, *arguments).result()

        held = [in_a_new_thread(faiss_vlq.GpuIndexIVFVLQ, None, cpu_index(50), 1)]
        in_a_new_thread(held[0].add_with_ids, vectors(2), numpy.array([7, 8]))
        in_a_new_thread(held[0].search, vectors(2), 3)
        in_a_new_thread(held[0].reconstruct_n, 0, 3)
        in_a_new_thread(held.clear)
        print(emulator("has_context", 0), emulator("has_context", 1))
    """
    program = f"import sys; sys.path[:] = {sys.path}\n{program}"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "0 1\n"


def test_the_callers_gpu_stays_current():
    runtime, device = ctypes.CDLL(_extension.__file__), ctypes.c_int(-1)
    runtime.cudaSetDevice(0)
    on_gpu(cpu_index(10), 1).search(vectors(1), 1)
    runtime.cudaGetDevice(ctypes.byref(device))
    assert device.value == 0
