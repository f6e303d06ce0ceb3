"""Operating points of an index: first their recall, which needs no quiet machine, then time."""

import itertools
import math
import platform
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import faiss

from faiss_vlq._benchmark.dataset import Dataset
from faiss_vlq._benchmark.recall import Floats, Ids, recall_at
from faiss_vlq._faiss.simd import simd_level

ALPHAS = (0.0625, 0.125, 0.25, 0.5, 1.0)
_FEWEST_FOR_BLAS = 100  # queries
Criterion = Callable[[Ids, Ids, int], float]
Parameters = Mapping[str, float]


@dataclass
class Point:
    parameters: dict[str, float]  # by their names in faiss.ParameterSpace
    recall: float
    scanned: float  # vectors a query
    microseconds: float = math.nan  # a query


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(count)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(before)


@contextmanager
def _as_a_large_batch(queries: Floats) -> Iterator[None]:
    """Faiss compares a short batch with centroids without BLAS, which takes four times as long."""
    before = faiss.cvar.distance_compute_blas_threshold
    if len(queries) >= _FEWEST_FOR_BLAS:
        faiss.cvar.distance_compute_blas_threshold = min(before, len(queries))
    try:
        yield
    finally:
        faiss.cvar.distance_compute_blas_threshold = before


def machine() -> str:
    """The processor, instruction set and Faiss release, to stand beside any time."""
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    cpu = re.sub(r"\((R|TM)\)", "", name[1]) if name else platform.machine()
    return f"{cpu}, {simd_level()}, Faiss {faiss.__version__}"


def set_parameters(index: faiss.Index, parameters: Parameters) -> None:
    space = faiss.ParameterSpace()
    for name, value in parameters.items():
        space.set_index_parameter(index, name, value)


def graph_parameters(index: faiss.Index, nprobe: int) -> Parameters:
    """What an HNSW quantizer, if the index has one, needs to find `nprobe` good cells."""
    quantizer = faiss.downcast_index(faiss.extract_index_ivf(index).quantizer)
    graph = isinstance(quantizer, faiss.IndexHNSW)
    return {"quantizer_efSearch": max(16, 2 * nprobe)} if graph else {}


def microseconds(
    index: faiss.Index,
    queries: Floats,
    k: int,
    repeats: int = 3,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The time a query takes in a batch on one thread: the least of `repeats` runs."""
    best = math.inf
    with threads(1), _as_a_large_batch(queries):
        for _ in range(repeats):
            start = clock()
            index.search(queries, k)
            best = min(best, clock() - start)
    return best / len(queries) * 1e6


def measure(
    index: faiss.Index,
    data: Dataset,
    k: int,
    parameters: Parameters,
    criterion: Criterion = recall_at,
) -> Point:
    """Sets `parameters` and searches all queries, on all threads."""
    set_parameters(index, parameters)
    before = faiss.cvar.indexIVF_stats.ndis
    found = index.search(data.queries, k)[1]
    scanned = (faiss.cvar.indexIVF_stats.ndis - before) / len(found)
    return Point(dict(parameters), criterion(found, data.neighbours, k), scanned)


def nprobes(nlist: int) -> Iterator[int]:
    """1, 2, 3, 4, 6, 8, 12, ... and last of all nlist."""
    steps = (2**power * half // 2 for power in itertools.count(1) for half in (2, 3))
    yield from itertools.takewhile(lambda n: n < nlist, itertools.chain([1], steps))
    yield nlist


def sweep(
    index: faiss.Index,
    data: Dataset,
    k: int,
    criterion: Criterion = recall_at,
    variants: Sequence[Parameters] | None = None,
    gain: float = 0.002,
    enough: float = math.inf,
) -> list[Point]:
    """Raises nprobe under each of `variants` until doubling it adds less than `gain` of recall.

    It also stops at a recall of `enough`. The variants default to ALPHAS for a VLQ index. An HNSW
    quantizer's efSearch follows nprobe.
    """
    ivf = faiss.downcast_index(faiss.extract_index_ivf(index))
    if variants is None:
        variants = [{"alpha": alpha} for alpha in ALPHAS] if hasattr(ivf, "alpha") else [{}]

    points = []
    for variant in variants:
        curve: list[Point] = []
        for nprobe in nprobes(ivf.nlist):
            parameters = {"nprobe": nprobe, **graph_parameters(index, nprobe), **variant}
            curve.append(measure(index, data, k, parameters, criterion))
            level = nprobe >= 8 and curve[-1].recall - curve[-3].recall < gain
            if level or curve[-1].recall >= enough:
                break
        points += curve
    return points


def add_times(
    curves: Sequence[tuple[faiss.Index, Sequence[Point]]], queries: Floats, k: int, repeats: int = 3
) -> None:
    """Times the points of each index, in rounds, so that a slow spell cannot favour one index."""
    for _ in range(repeats):
        for index, points in curves:
            for point in points:
                set_parameters(index, point.parameters)
                now = microseconds(index, queries, k, repeats=1)
                point.microseconds = min(now, point.microseconds)  # min(now, nan) is now
