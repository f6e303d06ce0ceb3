"""What the host and the device wait for. The emulator shows the order of work, not its speed."""

import signal
import types

import faiss
import numpy as np
import pytest
from gpus import cpu_index, emulator, needs_emulator, on_two_gpus, vectors

from faiss_vlq import GpuIndexIVFVLQ, SearchParametersIVFVLQ

pytestmark = needs_emulator


def on_a_stream(cpu):
    stream = emulator("new_stream", 0)
    gpu = GpuIndexIVFVLQ(None, cpu)
    gpu.getResources().setDefaultStream(0, stream)
    return gpu, stream


def test_work_goes_to_the_current_stream_of_the_resources():
    streams = [emulator("new_stream", 1) for _ in range(2)]
    shared = types.SimpleNamespace(getDefaultStream=lambda device: {1: streams[-1]}[device])
    res = types.SimpleNamespace(getResources=lambda: shared)
    wrapped = faiss.index_cpu_to_gpu(res, 1, faiss.IndexPreTransform(cpu_index()))
    del res
    first = streams.pop()
    launched = emulator("launches", first)
    wrapped.search(vectors(5), 3)
    assert emulator("launches", first) == launched > 0
    assert emulator("launches", streams[0]) > 0

    streams.clear()
    with pytest.raises(IndexError):
        wrapped.search(vectors(5), 3)


SELECTORS = {
    "none": lambda: None,
    "range": lambda: faiss.IDSelectorRange(100, 120),
    "batch": lambda: faiss.IDSelectorBatch(np.arange(0, 2000, 90)),
    "array": lambda: faiss.IDSelectorArray(np.arange(0, 2000, 90)),
    "bitmap": lambda: faiss.IDSelectorBitmap(np.ones(20, np.uint8)),
    "not": lambda: faiss.IDSelectorNot(faiss.IDSelectorRange(20, 2000)),
}


@pytest.mark.parametrize("selector", SELECTORS)
def test_a_search_of_many_tiles_is_one_pass_and_one_wait(selector):
    gpu, stream = on_a_stream(cpu_index())
    gpu.temp_memory = 0
    parameters = SearchParametersIVFVLQ(nprobe=20, alpha=1, sel=SELECTORS[selector]())
    assert (gpu.search(vectors(6), 5, params=parameters)[1] >= 0).all()
    assert emulator("synchronisations", stream) == 1


def test_shards_apply_a_selector_on_their_devices():
    shards = on_two_gpus(cpu_index(), shard=True)
    before = emulator("downloaded_bytes", 1)
    shards.search(vectors(2), 5, params=SearchParametersIVFVLQ(sel=SELECTORS["batch"]()))
    assert emulator("downloaded_bytes", 1) - before == 2 * 5 * 12 + 24  # D, I and the counts


def test_vectors_to_add_are_copied_beside_the_kernels():
    cpu, x = cpu_index(0), vectors(64)
    gpu, _ = on_a_stream(cpu)
    whole = gpu.sa_encode(x)
    gpu.temp_memory = 2000
    before = emulator("overlapped_bytes", 0)
    np.testing.assert_array_equal(gpu.sa_encode(x), whole)
    assert emulator("overlapped_bytes", 0) - before > x.nbytes / 2


def test_signals_are_polled_for_while_the_device_has_work():
    gpu, stream = on_a_stream(cpu_index(100))
    gpu.temp_memory, queued = 0, []

    def interrupt(*_):
        if emulator("launches", stream):
            queued.append(emulator("pending", stream))
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise TimeoutError

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
    try:
        with pytest.raises(TimeoutError):
            gpu.search(vectors(5000), 1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert queued[0] > 0
    assert emulator("pending", stream) == 0
    assert gpu.search(vectors(1), 1)[1] == 0
