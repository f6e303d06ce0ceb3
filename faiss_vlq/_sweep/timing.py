"""Timing searches."""

import platform
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._faiss.limits import as_a_large_batch
from faiss_vlq._faiss.simd import simd_level
from faiss_vlq._recall import Floats, Ids
from faiss_vlq._sweep.searcher import Searcher


@dataclass(frozen=True)
class Timer:
    """How queries are put to an index: all in one call, or each `alone`."""

    alone: bool = False
    thread_count: int = 1
    clock: Callable[[], float] = time.perf_counter

    def search(self, searcher: Searcher, queries: Floats, k: int) -> tuple[Ids, float]:
        """The results, and the microseconds that a query took."""
        calls = list(queries[:, None]) if self.alone else [queries]
        with threads(self.thread_count), as_a_large_batch(len(calls[0])):
            start = self.clock()
            found = [searcher.search(call, k) for call in calls]
            seconds = self.clock() - start
        return np.vstack(found), max(seconds, 1e-9) / len(queries) * 1e6


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(count)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


def machine() -> str:
    """The processor, instruction set and Faiss release, to stand beside any time."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    cpu = re.sub(r"\((R|TM)\)", "", name[1]) if name else platform.machine()
    return f"{cpu}, {simd_level()}, Faiss {faiss.__version__}"
