"""Exact neighbours, of more vectors than fit in memory."""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._faiss.limits import as_a_large_batch

Floats = NDArray[np.float32]
Ids = NDArray[np.integer[Any]]

# In fewer dimensions, neighbours may be too close for a matrix product to tell them apart.
_FEWEST_DIMENSIONS_FOR_BLAS = 32


def exact_neighbours(queries: Floats, batches: Iterable[Floats], k: int, metric: int) -> Ids:
    """Each query's k nearest rows of the concatenated batches; -1 where there are too few."""
    # Faiss expands |y - x|^2 into norms and a product, which loses every digit of data far from
    # the origin and overflows on huge values. Neither a shift nor a scale changes the order.
    shift = queries.mean(axis=0, dtype=np.float64).astype(np.float32)
    if metric != faiss.METRIC_L2:
        shift[:] = 0
    spread = float(np.abs(queries - shift).max()) or float(np.abs(queries).max()) or 1.0
    scale = np.float32(2.0 ** -np.round(np.log2(spread)))
    queries = (queries - shift) * scale

    best = faiss.ResultHeap(len(queries), k, keep_max=metric != faiss.METRIC_L2)
    first, wants_blas = 0, queries.shape[1] >= _FEWEST_DIMENSIONS_FOR_BLAS
    for batch in batches:
        with as_a_large_batch(len(queries)) if wants_blas else nullcontext():
            distances, ids = faiss.knn(queries, (batch - shift) * scale, k, metric)
        best.add_result(distances, np.where(ids < 0, -1, ids + first))
        first += len(batch)
    best.finalize()
    return np.asarray(best.I)
