"""The evenly spaced levels of lambda: 256, or 8 in a compact record."""

import numpy as np

from faiss_vlq._native import COMPACT_LAMBDA_STRIDE
from faiss_vlq._training.batch import encode_batch
from faiss_vlq._training.rows import Floats, Ints, dots, sample
from faiss_vlq._training.state import TrainingState

_TAILS = (0, 1e-4, 1e-3, 1e-2, 0.05, 0.25)  # shares of the values that a range may leave out
_NARROWEST, _WIDEST = 2.0**-10, 2.0**10
_SAMPLE = 16384


def refit_levels(state: TrainingState, x: Floats, cells: Ints, beam: int) -> None:
    """Fits the state's levels to the lambdas that would suit a sample's codes best."""
    batch = encode_batch(state, x, sample(len(x), _SAMPLE), cells, beam)
    ends = state.neighbours(batch.cells, batch.codes)
    lines = state.rotate(state.centroids[ends] - state.centroids[batch.cells])
    lengths = dots(lines, lines)
    slips = dots(batch.errors, lines) / np.maximum(lengths, np.float32(1e-20))
    lambdas = np.add(state.lambdas(batch.codes), slips, dtype=np.float32)
    stride = COMPACT_LAMBDA_STRIDE if state.compact else 1
    state.lambda_min, step = fit_levels(lambdas, lengths * batch.weights, 256 // stride)
    state.lambda_step = step / stride


def fit_levels(lambdas: Floats, costs: Floats, count: int = 256) -> tuple[float, float]:
    """The lowest level and the step that minimise sum(costs * (lambda - its level)^2).

    A very short edge gives huge lambdas that cost little to clip, so the range is searched for.
    Zero is always a level: a vector at its centroid is then coded exactly, however long the edge.
    """
    values = np.clip(lambdas.astype(np.float64), -_WIDEST, _WIDEST)
    lows = np.minimum(np.quantile(values, _TAILS), 0)
    highs = np.maximum(np.quantile(values, 1 - np.array(_TAILS)), 0)
    below = [costs @ np.square(np.minimum(values - low, 0)) for low in lows]
    above = [costs @ np.square(np.maximum(values - high, 0)) for high in highs]
    steps = np.maximum(highs - lows[:, None], _NARROWEST) / (count - 1)
    errors = np.add.outer(below, above) + costs.sum(dtype=np.float64) * np.square(steps) / 12
    i, j = np.unravel_index(errors.argmin(), errors.shape)
    step = float(np.float16(steps[i, j] * count) / np.float64(count))  # its multiples are exact
    return round(float(lows[i]) / step) * step, step
