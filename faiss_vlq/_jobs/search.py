"""Searching an index file with a file of queries."""

import time
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index_file import notes
from faiss_vlq._jobs import layers
from faiss_vlq._jobs.shards import merge_shards
from faiss_vlq._vector_files import Source, StrPath, Vectors

Results = tuple[NDArray[np.float32], NDArray[np.int64]]


def search_index(
    index: StrPath,
    queries: Vectors,
    k: int = 10,
    *,
    nprobe: int | None = None,
    alpha: float | None = None,
    gpu: bool = False,
) -> Results:
    """The distances and ids of each query's k nearest vectors.

    `index` is an index file or a folder of shards, and `queries` a vector file or an array.
    """
    source = open_queries(queries)
    opened = open_index(Path(index), gpu)
    source.require_dimension(opened.d, index)
    layers.set_parameters(opened, nprobe=nprobe, alpha=alpha)
    return search_all(opened.search, source, k)[0]


def open_queries(queries: Vectors) -> Source:
    return Source(queries, "test")


def open_index(path: Path, gpu: bool) -> faiss.Index:
    index = merge_shards(path) if path.is_dir() else notes.load(path)
    return layers.to_gpu(index) if gpu else index


def search_all(
    search: Callable[[NDArray[np.float32], int], Results], queries: Source, k: int
) -> tuple[Results, float]:
    """The results, and the seconds that searching took, without the reading."""
    if k < 1:
        raise ValueError(f"k is {k}; it must be at least 1")
    distances, ids = np.empty((queries.n, k), np.float32), np.empty((queries.n, k), np.int64)
    seconds = 0.0
    for first, batch in queries.batches(range(queries.n)):
        rows, start = slice(first, first + len(batch)), time.perf_counter()
        distances[rows], ids[rows] = search(batch, k)
        seconds += time.perf_counter() - start
    return (distances, ids), seconds
