"""Any number of synthetic vectors, from Gaussians fitted to real ones."""

from pathlib import Path

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import replacing
from faiss_vlq._benchmark import Dataset

_VECTORS_A_GAUSSIAN = 1000
_BATCH = 250_000


class Mixture:
    """One Gaussian, with its full covariance, for each k-means cluster of a set of byte vectors."""

    def __init__(self, real: Dataset) -> None:
        if real.base.dtype != np.uint8:
            raise ValueError(f"{real.name} holds {real.base.dtype}; give bytes, such as SIFT")
        x = np.array(real.base[:1_000_000], np.float32)
        kmeans = faiss.Kmeans(real.d, len(x) // _VECTORS_A_GAUSSIAN, max_points_per_centroid=64)
        kmeans.train(x)
        labels = kmeans.assign(x)[1]
        clusters = [x[labels == label] for label in np.flatnonzero(np.bincount(labels) > 1)]
        sizes = np.array([len(cluster) for cluster in clusters])
        self.weights = sizes / sizes.sum()
        self.means = [cluster.mean(axis=0) for cluster in clusters]
        self.factors = [
            np.linalg.cholesky(np.cov(cluster.T) + 1e-3 * np.eye(real.d)).T.astype(np.float32)
            for cluster in clusters
        ]
        self.d = real.d

    def draw(self, n: int, rng: np.random.Generator) -> NDArray[np.uint8]:
        counts = rng.multinomial(n, self.weights)
        parts = [
            rng.standard_normal((count, self.d), np.float32) @ factor + mean
            for count, mean, factor in zip(counts, self.means, self.factors, strict=True)
        ]
        x = np.vstack([part.round().clip(0, 255).astype(np.uint8) for part in parts])
        return x[rng.permutation(n)]

    def write(self, path: Path, n: int, seed: int) -> None:
        """Writes a .u8bin file. With one seed, whole batches of a smaller file start a larger."""
        rng = np.random.default_rng(seed)
        with replacing(path) as file:
            file.write(np.array([n, self.d], "<u4").tobytes())
            for start in range(0, n, _BATCH):
                file.write(self.draw(min(_BATCH, n - start), rng).data)
