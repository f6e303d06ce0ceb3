"""Synthetic unit vectors that resemble embeddings, at dimensions for which we have no real ones."""

from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._benchmark import Dataset

QUERIES, CLUSTERS = 1_000, 500


class Synthetic:
    """Gaussian clusters, whose variance falls as 1 / i along the i-th of d random directions."""

    SIZE = 30_000
    PACKAGES = ()
    CREDITS = "Synthetic vectors.\n"

    def __init__(self, d: int) -> None:
        self.d = d

    def make(self, size: int, packages: Path) -> Dataset:
        rng, d = np.random.default_rng(0), self.d
        centres = rng.standard_normal((CLUSTERS, d), np.float32)
        x = rng.standard_normal((size + QUERIES, d), np.float32)
        x += centres[rng.integers(CLUSTERS, size=len(x))]
        directions = rng.standard_normal((d, d)) / np.sqrt(np.arange(1, d + 1))[:, None]
        x = x @ directions.astype(np.float32)
        faiss.normalize_L2(x)
        return Dataset(f"synthetic-{d}", base=x[:size], query=x[size:])
