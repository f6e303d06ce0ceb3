"""Searching an index file with a file of queries."""

import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index import layers
from faiss_vlq._jobs.merge import load_merged
from faiss_vlq._jobs.shards import check_complete, list_shards
from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import Source, StrPath, Vectors
from faiss_vlq._vector_files.columns import Taken
from faiss_vlq._vector_files.id_column import Ids

Results = tuple[NDArray[np.float32], Ids]


class Found(NamedTuple):
    distances: NDArray[np.float32]
    labels: NDArray[np.int64]  # -1 where there is no neighbour
    ids: Ids  # the same, unless they are strings
    seconds: float  # of searching, without the reading


def search_index(
    index: StrPath,
    queries: Vectors,
    k: int = 10,
    *,
    column: str | None = None,
    nprobe: int | None = None,
    alpha: float | None = None,
    k_factor: float | None = None,
    gpu: bool = False,
) -> Results:
    """The distances and ids of each query's k nearest vectors.

    `index` is an index file or a folder of shards, and `queries` a vector file or an array. Ids are
    int64, with -1 for a missing neighbour, or strings, with None.
    """
    stored = open_index(Path(index), gpu)
    source = open_queries(queries, stored.columns, column)
    source.require_dimension(stored.index.d, index)
    layers.set_parameters(stored.index, nprobe=nprobe, alpha=alpha, k_factor=k_factor)
    found = search_all(stored, source, k)
    return found.distances, found.ids


def open_queries(
    queries: Vectors, like: Taken, column: str | None, id_column: str | None = None
) -> Source:
    return Source(queries, "test", column=column, id_column=id_column, like=like)


def open_index(path: Path, gpu: bool) -> StoredIndex:
    stored = load_merged(check_complete(list_shards([path]), path) if path.is_dir() else [path])
    if gpu:
        stored.index = layers.to_gpu(stored.index)
    return stored


def search_all(stored: StoredIndex, queries: Source, k: int) -> Found:
    if k < 1:
        raise ValueError(f"k is {k}; it must be at least 1")
    distances, labels = np.empty((queries.n, k), np.float32), np.empty((queries.n, k), np.int64)
    seconds = 0.0
    for first, batch in queries.batches(range(queries.n)):
        rows, start = slice(first, first + len(batch)), time.perf_counter()
        distances[rows], labels[rows] = stored.index.search(batch, k)
        seconds += time.perf_counter() - start
    return Found(distances, labels, stored.ids_of(labels), seconds)
