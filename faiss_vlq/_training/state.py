"""The tables while they are being trained."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import faiss
import numpy as np

from faiss_vlq._training.model import Model, Tables
from faiss_vlq._training.parts import join
from faiss_vlq._training.rows import Bytes, Edges, Floats, Ints
from faiss_vlq._training.threads import product

Encode = Callable[[Model, Floats, Ints, int], Bytes]  # as Model.encode


@dataclass
class TrainingState:
    """Training vectors and centroids are centred and scaled. Only the codebooks are rotated too,
    so turning the rotation moves the residual's axes and nothing else."""

    centroids: Floats
    edges: Edges
    codebooks: Floats
    rotation: Floats | None = None
    lambda_min: float = -1.0
    lambda_step: float = 2.0**-7
    rays: bool = False
    compact: bool = False
    gains: Bytes = field(default_factory=lambda: np.empty(0, np.uint8))  # of an additive code
    encode: Encode | None = None  # for a whole batch at once, on a GPU

    @classmethod
    def of_lines(cls, centroids: Floats, edges: Edges) -> "TrainingState":
        """A state that codes no residual, so it reconstructs a vector as its anchor."""
        return cls(centroids, edges, np.zeros((1, 16, centroids.shape[1]), np.float32))

    @classmethod
    def of_codebooks(cls, codebooks: Floats, rotation: Floats) -> "TrainingState":
        """A state whose every anchor is the origin: a plain rotated product quantizer."""
        origins = np.zeros((2, len(rotation)), np.float32)
        return cls(origins, np.array([[1], [0]], np.int32), codebooks, rotation)

    def tables(self) -> Tables:
        return Tables(
            mean=np.zeros(self.centroids.shape[1], np.float32),
            scale=1.0,
            rotation=np.empty((0, 0), np.float32) if self.rotation is None else self.rotation,
            centroids=self.rotate(self.centroids),
            edges=self.edges,
            lambda_min=self.lambda_min,
            lambda_step=self.lambda_step,
            codebooks=self.codebooks,
            rays=self.rays,
            compact=self.compact,
            gains=self.gains,
        )

    def model(self) -> Model:
        """The core's encoder, for vectors that went through `rotate`."""
        return Model(replace(self.tables(), rotation=np.empty((0, 0), np.float32)), faiss.METRIC_L2)

    def rotate(self, x: Floats) -> Floats:
        return x if self.rotation is None else product(x, self.rotation.T)

    def unrotate(self, x: Floats) -> Floats:
        return x if self.rotation is None else product(x, self.rotation)

    def neighbours(self, cells: Ints, codes: Bytes) -> Ints:
        return self.edges[cells, codes[:, 0]].astype(np.int64)

    def lambdas(self, codes: Bytes) -> Floats:
        return np.float32(self.lambda_min) + np.float32(self.lambda_step) * codes[:, 1]

    def words(self, codes: Bytes) -> Ints:
        """Each code's m codewords, as rows of the codebooks laid end to end."""
        m, ksub, _ = self.codebooks.shape
        indices = codes[:, 2:]
        if ksub == 16:
            indices = np.stack([indices & 15, indices >> 4], axis=2).reshape(len(codes), -1)
        words: Ints = indices[:, :m] + np.arange(m) * ksub
        return words

    def residuals(self, words: Ints) -> Floats:
        rows = self.codebooks.reshape(-1, self.codebooks.shape[2])
        return join(rows.take(words, axis=0), self.centroids.shape[1])
