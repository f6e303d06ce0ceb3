"""Runs NumPy on as many threads as Faiss is set to use, and no more.

NumPy's BLAS has a pool of its own, whose idle threads spin while Faiss's OpenMP threads work. So
training holds that pool to one thread, and spreads slices of rows over threads itself. The slices
do not depend on the number of threads, so neither do the results.
"""

import functools
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from queue import SimpleQueue
from typing import TypeVar

import faiss
import numpy as np
from threadpoolctl import LibController, ThreadpoolController

from faiss_vlq._training.rows import Floats

T = TypeVar("T")

_SLICE_FLOATS = 1 << 17
_LEAST_ROWS = 512  # in a slice of a matrix product, below which BLAS loses speed

_lock = threading.Lock()
_holders: list[int] = []  # a thread's id for each limit that it holds
_restore = ExitStack()


@functools.cache
def _blas_pools() -> list[LibController]:
    """The BLAS libraries whose threads are not OpenMP's, as those of Faiss's own BLAS are."""
    return list(ThreadpoolController().select(threading_layer="pthreads").lib_controllers)


def _resize(pool: LibController, size: int) -> None:
    pool.set_num_threads(size)
    # Since 3.8, threadpoolctl would then heed this thread alone, though another may end last.
    if hasattr(pool, "clear_controlling_thread"):
        pool.clear_controlling_thread()


@contextmanager
def serial_blas() -> Iterator[None]:
    """The limit is the whole process's, so the last of several trainings to end lifts it."""
    with _lock:
        if not _holders:
            for pool in _blas_pools():
                _restore.callback(_resize, pool, pool.num_threads)
                _resize(pool, 1)
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            if not _holders:
                _restore.close()


def after_fork_in_child() -> None:
    """The parent's other threads are gone, and so is their claim to the lock and to the limit."""
    global _lock
    _lock = threading.Lock()
    _holders[:] = [thread for thread in _holders if thread == threading.get_ident()]
    if not _holders:
        _restore.close()


def slices(n: int, step: int) -> list[slice]:
    step = max(step, 1)
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def over_rows(work: Callable[[slice], T], n: int, width: int) -> Iterator[T]:
    """Yields, in order, `work` of each slice of `n` rows that take `width` floats each."""
    parts = slices(n, _SLICE_FLOATS // width)
    tasks: SimpleQueue[tuple[Future[T], slice] | None] = SimpleQueue()

    def serve() -> None:
        faiss.omp_set_num_threads(1)  # each thread's own, so native code stays on this one
        while task := tasks.get():
            future, part = task
            try:
                future.set_result(work(part))
            except BaseException as error:
                future.set_exception(error)

    workers = _started(serve, min(faiss.omp_get_max_threads(), len(parts)))
    if not workers:
        yield from map(work, parts)
        return
    # Few slices are under way at once, which bounds memory and the wait after Ctrl-C.
    running: deque[Future[T]] = deque()
    try:
        for part in parts:
            running.append(Future())
            tasks.put((running[-1], part))
            if len(running) > 2 * len(workers):
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for _ in workers:
            tasks.put(None)
        for worker in workers:
            worker.join()


def _started(serve: Callable[[], None], wanted: int) -> list[threading.Thread]:
    """As many as Python will start. Its own pools take no work once the main thread has ended."""
    workers: list[threading.Thread] = []
    if wanted < 2:  # one worker would be no faster than the caller
        return workers
    with suppress(RuntimeError):
        while len(workers) < wanted and not sys.is_finalizing():
            worker = threading.Thread(target=serve, daemon=True)
            worker.start()
            workers.append(worker)
    return workers


def for_rows(work: Callable[[slice], None], n: int, width: int) -> None:
    for _ in over_rows(work, n, width):
        pass


def product_width(d: int) -> int:
    """The `width` for rows of d floats that are to be multiplied by a matrix."""
    return min(d, _SLICE_FLOATS // _LEAST_ROWS)


def product(a: Floats, b: Floats) -> Floats:
    """a @ b."""
    out = np.empty((len(a), b.shape[1]), np.float32)

    def work(part: slice) -> None:
        np.matmul(a[part], b, out=out[part])

    for_rows(work, len(a), product_width(len(b)))
    return out


def cross_product(a: Floats, b: Floats, weights: Floats) -> Floats:
    """a.T @ diag(weights) @ b."""

    def work(part: slice) -> Floats:
        return (a[part] * weights[part, None]).T @ b[part]

    total = np.zeros((a.shape[1], b.shape[1]), np.float32)
    for term in over_rows(work, len(a), product_width(a.shape[1])):
        total += term
    return total
