"""Synthetic stand-ins for embeddings, and recall against their exact neighbours."""

import faiss
import numpy as np


def unit(x):
    return (x / np.linalg.norm(x, axis=1, keepdims=True)).astype(np.float32)


def topical(n, d, seed, topics=100, noise=0.8):
    """Unit vectors around topics, with a variance that falls along randomly turned axes."""
    random = np.random.default_rng(seed)
    centres = random.normal(size=(topics, d))
    x = random.normal(centres[random.integers(topics, size=n)], noise) / np.sqrt(
        np.arange(1, d + 1)
    )
    return unit(x @ np.linalg.qr(random.normal(size=(d, d)))[0])


def index_of(key, metric, learn, base, queries=None):
    index = faiss.index_factory(learn.shape[1], key, metric)
    if "VLQ" in key:
        index.train_rounds = 1
    if queries is None:
        index.train(learn)
    else:
        index.train_with_queries(learn, queries)
    index.add(base)
    return index


def share_of_nearest(ids, queries, base, metric, passing=None):
    """k-recall@k among the `passing` rows. One that ties with the k-th counts."""
    costs = -queries.astype(float) @ base.T
    if metric == faiss.METRIC_L2:
        costs += np.square(base, dtype=float).sum(axis=1) / 2
    allowed = costs if passing is None else costs[:, passing]
    k = min(ids.shape[1], allowed.shape[1])
    last = np.partition(allowed, k - 1, axis=1)[:, k - 1, None]
    hits = (np.take_along_axis(costs, ids, axis=1) <= last + 1e-9) & (ids >= 0)
    return hits.sum(axis=1).mean() / k
