"""What the GPU tests share. They run on a real GPU, or on the emulator in an emulated build."""

import ctypes
import types

import faiss
import numpy as np
import pytest

import faiss_vlq
from faiss_vlq import _extension
from faiss_vlq._index.gpu.devices import is_emulated
from faiss_vlq._index.gpu.resources import standard_resources
from faiss_vlq._training.model import Model, Tables

L2, IP = faiss.METRIC_L2, faiss.METRIC_INNER_PRODUCT

needs_gpu = pytest.mark.skipif(faiss_vlq.get_num_gpus() < 1, reason="needs a GPU or the emulator")
needs_emulator = pytest.mark.skipif(not is_emulated(), reason="looks inside the emulator")
both_metrics = pytest.mark.parametrize("metric", [L2, IP], ids=["l2", "ip"])


def vectors(n, d=16, seed=0):
    return np.random.default_rng(seed).normal(1, 1, (n, d)).astype(np.float32)


def cpu_index(
    n=2000, metric=L2, d=16, nlist=20, nedge=6, m=4, nbits=8, rotated=True, sq_bits=0, **tables
):
    """An index with random tables, which take no training and suit any shape.

    `rotated` may be the rank of the rotation. Its settings leave the CPU no room for estimates.
    """
    rng = np.random.default_rng(1)
    others = np.argsort(rng.random((nlist, min(nlist - 1, 300))), axis=1)[:, :nedge] + 1
    rotation = np.empty((0, 0))
    if rotated is True:
        rotation = np.linalg.qr(rng.normal(size=(d, d)))[0]
    elif rotated:
        axes = np.linalg.qr(rng.normal(size=(d, rotated)))[0].T
        turn = np.linalg.qr(rng.normal(size=(rotated, rotated)))[0]
        rotation = np.stack([axes, turn @ axes - axes])
    if sq_bits:
        widths = np.full(-(-d // 8), sq_bits, np.uint8)
        shift = min(sq_bits, 8 - sq_bits)
        widths[0] += shift
        widths[-1] -= shift
        steps = rng.uniform(3, 5, d) / np.sqrt(d) / 2.0 ** np.repeat(widths, 8)[:d]
        tables |= {
            "second_order": rng.permutation(d).astype(np.int32),
            "second_widths": widths,
            "second_steps": steps.astype(np.float32),
        }
    dsub = -(-d // m)
    padding = np.arange(dsub) >= (d // m + (np.arange(m) < d % m))[:, None, None]
    random = {
        "mean": np.ones(d, np.float32),
        "scale": 0.5,
        "rotation": rotation.astype(np.float32),
        "centroids": rng.normal(0, 0.3, (nlist, d)).astype(np.float32),
        "edges": ((np.arange(nlist)[:, None] + others) % nlist).astype(np.int32),
        "lambda_min": -0.8,
        "lambda_step": 1.3 / 255,
        "codebooks": (rng.normal(0, 0.4, (m, 2**nbits, dsub)) * ~padding).astype(np.float32),
    }
    if tables.pop("additive", False):
        random["codebooks"] = rng.normal(0, 0.4 / m**0.5, (m, 16, d)).astype(np.float32)
        random |= {"gains": rng.integers(30, 130, nlist, np.uint8), "compact": True}
    index = faiss_vlq.IndexIVFVLQ._from_model(Model(Tables(**random | tables), metric))
    index.nprobe, index.encode_beam = min(nlist, 8), 1
    index.alpha, index.coarse_search = 0.25, "exact"
    index.add(vectors(n, d))
    return index


def on_gpu(index, device=0, **config):
    """With faiss-gpu's resources where there are any, so that those are tested too."""
    config = faiss_vlq.GpuIndexIVFVLQConfig(device, **config)
    return faiss_vlq.GpuIndexIVFVLQ(resources(), index, config)


def resources(pool=0):
    res = standard_resources()
    if res is not None:
        res.setTempMemory(pool)
        res.setPinnedMemory(0)
    return res


def options(**values):
    co = getattr(faiss, "GpuMultipleClonerOptions", types.SimpleNamespace)()
    for name, value in values.items():
        setattr(co, name, value)
    return co


def on_two_gpus(index, **values):
    """Twice on one GPU, where there is no other."""
    gpus = [0, min(1, faiss_vlq.get_num_gpus() - 1)]
    return faiss.index_cpu_to_gpu_multiple_py(
        [resources() for _ in gpus], index, options(**values), gpus
    )


def assert_same_results(found, expected, tolerance=2e-5):
    """The same distances, and the same ids but for the order of those that all but tie."""
    (D, I), (expected_D, expected_I) = found, expected
    np.testing.assert_array_equal(I < 0, expected_I < 0)
    missing = np.abs(expected_D) == np.finfo(np.float32).max
    slack = tolerance * np.abs(expected_D[~missing]).max(initial=0)
    np.testing.assert_allclose(D, expected_D, rtol=0, atol=slack)
    for row, column in np.argwhere(expected_I != I):
        places = np.flatnonzero(expected_I[row] == I[row, column])
        place = places[0] if len(places) else -1  # one that just missed must tie with the last
        assert abs(expected_D[row, place] - D[row, column]) <= 2 * slack
    for ids, expected_ids in zip(I, expected_I, strict=True):
        assert len(set(ids)) == len(set(expected_ids))


def assert_searches_alike(gpu, cpu, k=10, n=6, tolerance=2e-5, **arguments):
    queries = vectors(n, cpu.d, seed=2)
    found, expected = (index.search(queries, k, **arguments) for index in (gpu, cpu))
    assert_same_results(found, expected, tolerance)
    return found


def contents(index):
    """Each cell's ids and codes, in their order."""
    lists, cells = index.invlists, []
    for cell in range(index.nlist):
        size = lists.list_size(cell)
        if size:
            ids, codes = lists.get_ids(cell), lists.get_codes(cell)
            cells.append(
                (
                    cell,
                    faiss.rev_swig_ptr(ids, size).tolist(),
                    faiss.rev_swig_ptr(codes, size * index.code_size).tobytes(),
                )
            )
            lists.release_ids(cell, ids)
            lists.release_codes(cell, codes)
    return cells


def emulator(name, argument=0, result=ctypes.c_size_t):
    """Calls one of the functions at the end of cuda_emulator/cuda_runtime.h."""
    function = getattr(ctypes.CDLL(_extension.__file__), f"cuda_emulator_{name}")
    function.argtypes, function.restype = [ctypes.c_long], result
    return function(argument)
