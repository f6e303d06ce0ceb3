"""Runs NumPy on as many threads as Faiss is set to use, and no more.

NumPy's BLAS has a pool of its own, whose idle threads spin while Faiss's OpenMP threads work. So
training holds that pool to one thread, and spreads slices of rows over threads itself. The slices
do not depend on the number of threads, so neither do the results.
"""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

import faiss
import numpy as np
from threadpoolctl import ThreadpoolController

from faiss_vlq._training.rows import Floats

T = TypeVar("T")

_SLICE_FLOATS = 1 << 17
_LEAST_ROWS = 256  # in a slice of a matrix product, below which BLAS loses speed

_lock = threading.Lock()
_holders = 0
_restore = ExitStack()


@functools.cache
def _blas_pools() -> ThreadpoolController:
    """The BLAS libraries whose threads are not OpenMP's, as those of Faiss's own BLAS are."""
    return ThreadpoolController().select(threading_layer="pthreads")


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last of several trainings to end lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _restore.enter_context(_blas_pools().limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _restore.close()


def slices(n: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def over_rows(work: Callable[[slice], T], n: int, width: int) -> Iterator[T]:
    """Yields, in order, `work` of each slice of `n` rows that take `width` floats each."""
    parts = slices(n, _SLICE_FLOATS // width)
    threads = min(faiss.omp_get_max_threads(), len(parts))
    if threads <= 1:
        yield from map(work, parts)
        return
    # Few slices are under way at once, which bounds memory and the wait after Ctrl-C.
    # OpenMP's thread count is each thread's own, so native code stays on the worker that calls it.
    with ThreadPoolExecutor(threads, initializer=faiss.omp_set_num_threads, initargs=(1,)) as pool:
        running: deque[Future[T]] = deque()
        for part in parts:
            running.append(pool.submit(work, part))
            if len(running) > 2 * threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def for_rows(work: Callable[[slice], None], n: int, width: int) -> None:
    for _ in over_rows(work, n, width):
        pass


def product(a: Floats, b: Floats) -> Floats:
    """a @ b."""
    out = np.empty((len(a), b.shape[1]), np.float32)

    def work(part: slice) -> None:
        np.matmul(a[part], b, out=out[part])

    for_rows(work, len(a), min(len(b), _SLICE_FLOATS // _LEAST_ROWS))
    return out


def cross_product(a: Floats, b: Floats, weights: Floats) -> Floats:
    """a.T @ diag(weights) @ b."""

    def work(part: slice) -> Floats:
        return (a[part] * weights[part, None]).T @ b[part]

    total = np.zeros((a.shape[1], b.shape[1]), np.float32)
    for term in over_rows(work, len(a), min(a.shape[1], _SLICE_FLOATS // _LEAST_ROWS)):
        total += term
    return total
