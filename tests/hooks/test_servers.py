"""Forks, threads and the other circumstances of a process that serves."""

import os
import pickle
import signal
import threading
import traceback
from contextlib import contextmanager

import faiss
import numpy as np
import pytest
from threadpoolctl import threadpool_info

from faiss_vlq import SearchParametersIVFVLQ
from faiss_vlq._training.threads import serial_blas

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

TRAIN = """
        import faiss, numpy as np
        import faiss_vlq

        def train(quantizer_rows=0):
            faiss.omp_set_num_threads(2)
            x = faiss.rand_smooth_vectors(9000, 32, 1)
            index = faiss.index_factory(32, "IVF16_VLQ4,PQ8x4fs")
            index.train_rounds = 1
            index.quantizer.add(x[:quantizer_rows])
            index.train(x)
            index.add(x[:10])
            print(faiss.deserialize_index(faiss.serialize_index(index)).ntotal, flush=True)
"""


def in_child(work):
    if (pid := os.fork()) == 0:
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            faiss.omp_set_num_threads(1)  # the parent's pool, if it has one, is not inherited
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]) == 0


@contextmanager
def beside(work, stop):
    def run():
        faiss.omp_set_num_threads(1)
        work()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


WRAPS = {
    "bare": lambda index: index,
    "id_map": lambda index: faiss.IndexIDMap2(faiss.IndexPreTransform(index)),
}


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
@pytest.mark.parametrize("reader", ["search", "write_index"])
def test_a_fork_neither_waits_for_a_reader_nor_inherits_its_lock(reader, wrap, new_vlq, xb):
    index, inside, stop = wrap(new_vlq()), threading.Event(), threading.Event()
    index.add_with_ids(xb[:100], np.arange(100))

    def stall(_):
        inside.set()
        return stop.wait()

    def read():
        if reader == "search":
            params = SearchParametersIVFVLQ(sel=faiss.PyCallbackIDSelector(stall))
            index.search(xb[:1], 1, params=params)
        else:
            faiss.write_index(index, faiss.PyCallbackIOWriter(lambda b: stall(b) and len(b)))

    def change():
        index.add_with_ids(xb[100:200], np.arange(100, 200))
        assert sorted(index.search(xb[:1], 200)[1][0]) == list(range(200))

    with beside(read, stop):
        inside.wait()
        in_child(change)


@pytest.mark.parametrize("wrap", WRAPS.values(), ids=WRAPS)
def test_a_child_gets_changes_whole(wrap, new_vlq, xb):
    index, stop, ids = wrap(new_vlq()), threading.Event(), np.arange(2000)
    index.add_with_ids(xb[:1000], ids[:1000])

    def change():
        while not stop.is_set():
            index.add_with_ids(xb[1000:], ids[1000:])
            index.search(xb[:1], 1)
            index.remove_ids(faiss.IDSelectorRange(1000, 2000))

    def check():
        labels = index.search(xb[:1], 2000)[1]
        assert sorted(labels[labels >= 0]) == list(range(index.ntotal))
        assert index.ntotal in (1000, 2000)
        index.reset()

    with beside(change, stop):
        for _ in range(10):
            in_child(check)


def limits():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def test_the_last_training_to_end_lifts_the_limit_on_blas():
    def train():
        with serial_blas():
            inside.set()
            both_inside.wait()
        outside.set()
        stop.wait()

    before = limits()
    inside, both_inside, outside, stop = (threading.Event() for _ in range(4))
    with beside(train, stop):
        inside.wait()
        with serial_blas():
            both_inside.set()
            outside.wait()
        assert limits() == before


def test_a_child_is_rid_of_the_limit_that_training_put_on_blas():
    def train():
        with serial_blas():
            inside.set()
            stop.wait()

    def check():
        faiss.omp_set_num_threads(threads)
        with serial_blas():
            pass
        assert limits() == before

    before, threads = limits(), faiss.omp_get_max_threads()
    inside, stop = threading.Event(), threading.Event()
    with beside(train, stop):
        inside.wait()
        in_child(check)


def test_loading_starts_no_threads(run_python, tmp_path):
    x = faiss.rand_smooth_vectors(3000, 16, 1)
    index = faiss.index_factory(16, "IDMap2,IVF1100_VLQ4,PQ4x4fs,RFlat")
    inner = faiss.extract_index_ivf(index)
    inner.train_rounds = 0
    inner.quantizer.add(x[:1100])
    index.train(x)
    index.add_with_ids(x, np.arange(3000))
    faiss.write_index(index, str(tmp_path / "index"))
    (tmp_path / "pickle").write_bytes(pickle.dumps(index))
    printed = run_python("""
        import os, pickle
        import faiss, faiss_vlq
        faiss.omp_set_num_threads(2)
        before = set(os.listdir("/proc/self/task"))
        for step in (
            'index = faiss.read_index("index")',
            'faiss.read_index("index", faiss.IO_FLAG_MMAP)',
            'pickle.load(open("pickle", "rb"))',
            "faiss.clone_index(index)",
            "faiss.serialize_index(index)",
            "faiss.extract_index_ivf(index).make_direct_map()",
        ):
            exec(step)
            assert set(os.listdir("/proc/self/task")) <= before, step
        index.search(faiss.rand((500, 16)), 1)
        print(len(set(os.listdir("/proc/self/task")) - before))
    """)
    assert int(printed) > 0  # so a pool would have shown


def test_training_after_the_main_thread_and_at_exit(run_python):
    printed = run_python(f"""{TRAIN}
        import atexit, threading
        atexit.register(train)
        threading.Thread(target=lambda: (threading.main_thread().join(), train())).start()
    """)
    assert printed.split() == ["10", "10"]


def test_training_asks_torch_utils_for_no_tensor(run_python):
    printed = run_python(f"""{TRAIN}
        import sys, types
        sys.modules["torch"] = types.ModuleType("torch")  # any use of it fails
        import faiss.contrib.torch_utils
        train(16)
    """)
    assert printed.split() == ["10"]


def test_strict_numpy_settings(xt):
    with np.errstate(all="raise"):
        index = faiss.index_factory(32, "IVF64_VLQ4,PQ32x4fs")
        index.train_rounds = 1
        index.train(xt)
        index.add(xt)
        assert faiss.deserialize_index(faiss.serialize_index(index)).ntotal == len(xt)
        assert set(np.geterr().values()) == {"raise"}
