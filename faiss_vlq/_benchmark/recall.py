"""Exact neighbours, and the two kinds of recall against them."""

from collections.abc import Iterable
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Ids = NDArray[np.integer[Any]]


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
    first = 0
    for batch in batches:
        distances, ids = faiss.knn(queries, (batch - shift) * scale, k, metric)
        best.add_result(distances, np.where(ids < 0, -1, ids + first))
        first += len(batch)
    best.finalize()
    return np.asarray(best.I)


def recall_at(found: Ids, neighbours: Ids, k: int) -> float:
    """R@k: the share of queries whose nearest neighbour is among the first k results."""
    return float((found[:, :k] == neighbours[:, :1]).any(axis=1).mean())


def intersection_recall(found: Ids, neighbours: Ids, k: int) -> float:
    """k-recall@k: the share of the k nearest neighbours that are among the first k results."""
    if neighbours.shape[1] < k:
        raise ValueError(
            f"{k}-recall@{k} needs {k} neighbours a query; "
            f"the ground truth has {neighbours.shape[1]}"
        )
    shared = faiss.eval_intersection(
        np.ascontiguousarray(found[:, :k], np.int64),
        np.ascontiguousarray(neighbours[:, :k], np.int64),
    )
    return float(shared / (len(found) * k))
