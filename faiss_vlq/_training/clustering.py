"""Faiss's k-means, for cells and for codebooks."""

import faiss
import numpy as np

from faiss_vlq._training.parts import places, split
from faiss_vlq._training.rows import Floats, sample

SEEDS = 8192  # residuals in a rough k-means


def kmeans(x: Floats, k: int, iterations: int = 10) -> Floats:
    """Clusters all of `x`, without Faiss's warning that there could be more of it."""
    clustering = faiss.Clustering(x.shape[1], k)
    clustering.niter = iterations
    clustering.min_points_per_centroid = 1
    clustering.max_points_per_centroid = len(x) // k + 1
    clustering.train(np.ascontiguousarray(x), faiss.IndexFlatL2(x.shape[1]))
    centroids: Floats = faiss.vector_to_array(clustering.centroids).reshape(k, -1)
    return centroids


def train_codebooks(residuals: Floats, m: int, ksub: int, iterations: int = 25) -> Floats:
    """Product quantizer codebooks, of shape (m, ksub, dsub)."""
    parts = split(residuals, m).swapaxes(0, 1)
    codebooks = np.stack([kmeans(part, ksub, iterations) for part in parts])
    codebooks *= places(residuals.shape[1], m)[:, None]
    return codebooks


def seed_codebooks(residuals: Floats, m: int, ksub: int) -> Floats:
    """Rough ones, which later steps refine."""
    return train_codebooks(residuals[sample(len(residuals), SEEDS)], m, ksub, iterations=6)
