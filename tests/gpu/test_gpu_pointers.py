"""Arrays in device memory give what those in host memory give."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import device_arrays
import faiss
import numpy as np
import pytest
from device_arrays import DeviceArray
from gpus import contents, cpu_index, emulator, needs_emulator, needs_gpu, on_gpu, vectors

import faiss_vlq

pytestmark = [
    needs_gpu,
    pytest.mark.skipif(not device_arrays.AVAILABLE, reason="needs faiss-gpu's CUDA runtime"),
]


def results(n, k):
    return DeviceArray.empty((n, k), np.float32), DeviceArray.empty((n, k), np.int64)


def with_ties(index):
    index.add(np.repeat(vectors(1, seed=2), 60, axis=0))


def with_a_graph(index):
    graph = faiss.IndexHNSWFlat(index.d, 8)
    graph.add(index.quantizer.reconstruct_n())
    index.quantizer, index.own_fields, index.referenced_objects = graph, False, [graph]


def with_few_regions(index):
    index.nprobe, index.alpha = 2, 0.01


@pytest.mark.parametrize("change", [None, with_ties, with_a_graph, with_few_regions])
@pytest.mark.parametrize("indices", [3, 0], ids=["ids on the device", "ids on the host"])
def test_search(change, indices):
    cpu, queries = cpu_index(600), vectors(5, seed=2)
    if change:
        change(cpu)
    gpu = on_gpu(cpu, indicesOptions=indices)
    gpu.temp_memory = 20_000
    x, (D, I) = DeviceArray(queries, faiss_vlq.get_num_gpus() - 1), results(5, 7)
    gpu.search_c(5, x.pointer, 7, D.pointer, I.pointer)
    np.testing.assert_equal((D.numpy(), I.numpy()), gpu.search(queries, 7))


@needs_emulator
def test_a_search_in_device_memory_sends_only_its_counts_to_the_host():
    gpu, x, (D, I) = on_gpu(cpu_index()), DeviceArray(vectors(9)), results(9, 5)
    before = emulator("downloaded_bytes", 0)
    gpu.search_c(9, x.pointer, 5, D.pointer, I.pointer)
    assert emulator("downloaded_bytes", 0) - before == 24


def test_the_other_searches():
    gpu, queries = on_gpu(cpu_index(300)), vectors(2, seed=2)
    gpu.nprobe, cells = 3, np.array([[4, -1, 19], [0, 1, 2]])
    x, given, (D, I) = DeviceArray(queries), DeviceArray(cells), results(2, 4)
    gpu.search_preassigned_c(2, x.pointer, 4, given.pointer, None, D.pointer, I.pointer, False)
    np.testing.assert_equal((D.numpy(), I.numpy()), gpu.search_preassigned(queries, 4, cells, None))

    R = DeviceArray.empty((2, 4, 16), np.float32)
    gpu.search_and_reconstruct_c(2, x.pointer, 4, D.pointer, I.pointer, R.pointer)
    expected = gpu.search_and_reconstruct(queries, 4)
    np.testing.assert_equal((D.numpy(), I.numpy(), R.numpy()), expected)

    found, radius = faiss.RangeSearchResult(2), float(expected[0].max())
    gpu.range_search_c(2, x.pointer, radius, found)
    assert faiss.rev_swig_ptr(found.lims, 3)[2] == gpu.range_search(queries, radius)[0][2] > 0


def test_adding_coding_and_reconstructing():
    cpu, values, ids = cpu_index(0), vectors(20), np.arange(20) * 2**31
    gpu, expected = on_gpu(cpu), on_gpu(cpu)
    x, keys = DeviceArray(values), DeviceArray(ids)
    gpu.add_with_ids_c(20, x.pointer, keys.pointer)
    expected.add_with_ids(values, ids)
    assert contents(gpu) == contents(expected)

    codes = DeviceArray.empty((20, gpu.sa_code_size()), np.uint8)
    gpu.sa_encode_c(20, x.pointer, codes.pointer)
    np.testing.assert_array_equal(codes.numpy(), expected.sa_encode(values))
    decoded, fetched = (DeviceArray.empty((20, 16), np.float32) for _ in range(2))
    gpu.sa_decode_c(20, codes.pointer, decoded.pointer)
    gpu.reconstruct_batch_c(20, keys.pointer, fetched.pointer)
    for out in decoded, fetched:
        np.testing.assert_array_equal(out.numpy(), expected.reconstruct_batch(ids))

    gpu.reset()
    gpu.add_sa_codes_c(20, codes.pointer, keys.pointer)
    gpu.update_vectors_c(20, keys.pointer, x.pointer)
    assert contents(gpu) == contents(expected)

    values[13, 2] = np.inf
    x = DeviceArray(values)
    with pytest.raises(RuntimeError, match="row 13 holds"):
        gpu.add_c(20, x.pointer)
    assert gpu.ntotal == 20


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
def test_training(dtype):
    if dtype == np.float16 and "train_ex" not in vars(faiss.IndexIVF):
        pytest.skip("this Faiss trains an IVF index on float32 alone")
    cpu = faiss.index_factory(8, "IVF4_VLQ2,PQ2x4fs")
    cpu.train_rounds = 0
    gpu, expected, values = on_gpu(cpu), on_gpu(cpu), vectors(160, 8).astype(dtype)
    x = DeviceArray(values)
    if dtype == np.float32:
        gpu.train_c(160, x.pointer)
    else:
        gpu.train_ex(160, x.pointer, faiss.Float16)
    expected.train(values.astype(np.float32))
    assert gpu._model == expected._model


@needs_emulator
def test_tensors_go_through_torch_utils_on_their_own_stream():
    program = """
        import sys
        import emulated_torch as torch
        sys.modules["torch"] = torch
        import faiss.contrib.torch_utils
        import numpy as np
        from gpus import cpu_index, emulator, on_gpu, vectors

        gpu, stream = on_gpu(cpu_index(0)), torch.stream.cuda_stream
        gpu.add(torch.Tensor(vectors(50)))
        launched = emulator("launches", stream)
        D, I = gpu.search(torch.Tensor(vectors(3)), 4)
        assert emulator("launches", stream) > launched > 0
        launched = emulator("launches", stream)
        np.testing.assert_equal((D.numpy(), I.numpy()), gpu.search(vectors(3), 4))
        assert emulator("launches", stream) == launched
        rows = gpu.reconstruct_n(0, 50, np.empty((50, 16), np.float32))
        np.testing.assert_array_equal(gpu.reconstruct(7).numpy(), rows[7])
    """
    paths = [
        *filter(None, [os.environ.get("PYTHONPATH")]),
        str(Path(device_arrays.__file__).parent),
    ]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
    subprocess.run([sys.executable, "-c", textwrap.dedent(program)], env=environment, check=True)
