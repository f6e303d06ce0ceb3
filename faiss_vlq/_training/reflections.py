"""A rotation whose cost is linear in d: I + B^T A, a product of a few reflections.

It turns the residuals' leading principal axes to the first dimensions of the sub-quantizers, and
leaves the rest of the space nearly as it is. On embeddings that is most of what a rotation gains.
"""

import numpy as np

from faiss_vlq._training.batch import relative_weights
from faiss_vlq._training.parts import places
from faiss_vlq._training.rows import Floats, dots, sample
from faiss_vlq._training.threads import cross_product, for_rows, product

RANK = 128
_SAMPLE = 16384
_SPARE_AXES, _POWER_STEPS = 32, 3


def fit_reflections(residuals: Floats, m: int) -> Floats:
    """A and B, as float16 values, of which a lone query reads half the bytes."""
    d = residuals.shape[1]
    axes = _leading_axes(residuals[sample(len(residuals), _SAMPLE)], min(RANK, d))
    filled = places(d, m)
    dimensions = np.where(filled, np.cumsum(filled).reshape(filled.shape) - 1, -1).T
    dimensions[1::2] = dimensions[1::2, ::-1].copy()  # dealt back and forth, to even out the parts
    a, b = factors = np.zeros((2, len(axes), d))
    for j, (axis, target) in enumerate(zip(axes, dimensions[dimensions >= 0], strict=False)):
        normal = axis + (a @ axis) @ b
        normal[target] += np.copysign(1, normal[target])
        normal /= np.linalg.norm(normal)
        a[j], b[j] = normal + (b @ normal) @ a, -2 * normal
    return factors.astype(np.float16).astype(np.float32)


def reflect(x: Floats, factors: Floats) -> Floats:
    """Rotates the rows of `x` in place, and returns it."""

    def work(part: slice) -> None:
        x[part] += x[part] @ factors[0].T @ factors[1]

    for_rows(work, len(x), 4 * RANK)
    return x


def _leading_axes(x: Floats, count: int) -> Floats:
    """By subspace iteration, which needs no d x d matrix."""
    weights = relative_weights(dots(x, x))
    shape = x.shape[1], min(count + _SPARE_AXES, x.shape[1])
    basis = np.random.default_rng(0).standard_normal(shape, np.float32)
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(cross_product(x, product(x, basis), weights))[0].astype(np.float32)
    within = product(x, basis)
    axes: Floats = (basis @ np.linalg.eigh(cross_product(within, within, weights))[1]).T[::-1]
    return axes[:count]
