"""One step of each table against the weighted error of a batch.

Each is the least-squares solution for that table alone, cut short by a rate: a batch is a noisy
sample, and at higher rates the noise undoes the fit between the rotation and the codebooks.
"""

import numpy as np

from faiss_vlq._training.batch import Batch
from faiss_vlq._training.parts import split
from faiss_vlq._training.rows import Floats, group_sums
from faiss_vlq._training.state import TrainingState
from faiss_vlq._training.threads import cross_product, product

_CODEWORD_RATE = 0.7
_CODEWORD_DAMPING = 2  # in vectors

_CENTROID_RATE = 0.8
_CENTROID_DAMPING = 4  # in vectors
_CENTROID_PRIOR = 5  # the k-means centroid counts as this many training vectors
_CELL_SHARE = 0.1  # of |x - c|^2 in the loss, which keeps cells compact for the coarse search

_TURN_MOMENTUM = 0.9
_TURN_VECTORS = 48  # in a batch, for each dimension, for a rate of 1


def step_codebooks(state: TrainingState, batch: Batch, pace: float) -> None:
    m, ksub, dsub = state.codebooks.shape
    words, weights = batch.words.ravel(), np.repeat(batch.weights, m)
    sums = group_sums(split(batch.errors, m).reshape(-1, dsub), words, m * ksub, weights)
    counts = np.bincount(words, weights, m * ksub).astype(np.float32)
    sums *= (pace * _CODEWORD_RATE / (counts + _CODEWORD_DAMPING))[:, None]
    state.codebooks = state.codebooks + sums.reshape(m, ksub, dsub)


class CentroidSteps:
    """Jacobi steps on the normal equations of the anchors, which have two entries a vector."""

    def __init__(self, state: TrainingState, n: int) -> None:
        self._first, self._n = state.centroids, n

    def step(self, state: TrainingState, batch: Batch, vectors: Floats, pace: float) -> None:
        n, nlist = len(batch.cells), len(state.centroids)
        lambdas = state.lambdas(batch.codes)
        ends = np.column_stack([batch.cells, state.neighbours(batch.cells, batch.codes)])
        shares = np.column_stack([1 - lambdas, lambdas])
        weighted = shares * batch.weights[:, None]
        pulls = state.unrotate(group_sums(batch.errors, ends, nlist, weighted))
        stiffness = np.bincount(ends.ravel(), (weighted * shares).ravel(), nlist).astype(np.float32)

        ties = _CELL_SHARE * batch.weights
        members = np.bincount(batch.cells, ties, nlist).astype(np.float32)
        pulls += group_sums(vectors, batch.cells, nlist, ties) - members[:, None] * state.centroids
        prior = _CENTROID_PRIOR * n / self._n
        pulls += prior * (self._first - state.centroids)

        stiffness += members + prior + _CENTROID_DAMPING
        state.centroids = state.centroids + pulls * (pace * _CENTROID_RATE / stiffness)[:, None]


class RotationSteps:
    """Newton steps with momentum. Alternating Procrustes fits would need ten times as many."""

    _REFRESH = 16  # steps between two estimates of the curvature

    def __init__(self) -> None:
        self._axes = self._curvatures = self._velocity = np.zeros((1, 1), np.float32)
        self._steps = 0

    def step(self, rotation: Floats, batch: Batch, pace: float) -> Floats:
        n, d = batch.errors.shape
        if self._steps % self._REFRESH == 0:
            # Turning in the plane of two principal axes costs the sum of their variances.
            spread = cross_product(batch.residuals, batch.residuals, batch.weights)
            variances, self._axes = np.linalg.eigh(spread)
            floor = np.float32(0.02 * variances.mean() + 1e-30)
            self._curvatures = np.add.outer(variances, variances) + floor
        self._steps += 1

        axes, torque = self._axes, cross_product(batch.residuals, batch.errors, batch.weights)
        angles = product(product(axes.T, torque - torque.T), axes) / self._curvatures
        angles = product(product(axes, np.clip(angles, -1, 1)), axes.T)
        self._velocity = _TURN_MOMENTUM * self._velocity + angles
        half = (self._velocity - self._velocity.T) * (pace * min(n / (_TURN_VECTORS * d), 1) / 4)
        # The Cayley transform of a skew matrix is a rotation.
        ahead = rotation + product(half, rotation)
        return np.linalg.solve(np.eye(d, dtype=np.float32) - half, ahead).astype(np.float32)
