"""Additive codebooks: a residual is its cell's gain times a sum of codewords of all dimensions."""

from dataclasses import replace

import numpy as np

from faiss_vlq._native import UNIT_GAIN
from faiss_vlq._training.batch import Batch, encode_batch, typical
from faiss_vlq._training.parts import places
from faiss_vlq._training.rows import Bytes, Floats, Ints, dots
from faiss_vlq._training.schedule import schedule
from faiss_vlq._training.state import TrainingState
from faiss_vlq._training.threads import cross_product, for_rows, product

_LEAST_VECTORS = 100  # for each codeword; with fewer, they would fit only the training vectors

_JUDGES = 8  # one residual in this many is held out, to judge the two kinds of code
_USUAL_BEAM = 4

# The constants below were fitted on view-sift.
_GAIN_POWER = 0.4  # of a cell's mean squared distance to its centroid
_LEAST_GAIN = 0.25
_START_PASSES = 10
_START_VECTORS = 12  # in a batch, for each codeword
_MOMENTUM = 0.9
_STEP_VECTORS = 50  # in a batch, for each codeword, for a rate of 1
_MOST_STEP_VECTORS = 32768
_DAMPING = 8  # in vectors


def additive_if_better(
    state: TrainingState, x: Floats, cells: Ints, rows: Ints, residuals: Floats
) -> TrainingState:
    """`state`, which has a rotated product code, or else the same with an additive code.

    `residuals` are those of `rows`. An additive code wins at up to about a bit a dimension. Longer
    codes gain more from the lines that a product code's encoder can afford to try.
    """
    m, ksub, _ = state.codebooks.shape
    if len(x) < _LEAST_VECTORS * m * ksub:
        return state
    judged = np.arange(len(rows)) % _JUDGES == 0
    additive = with_additive_code(state, x, cells, rows[~judged], residuals[~judged])
    return min(
        (state, additive),
        key=lambda each: typical(encode_batch(each, x, rows[judged], cells, _USUAL_BEAM).squares),
    )


def with_additive_code(
    state: TrainingState, x: Floats, cells: Ints, rows: Ints, residuals: Floats
) -> TrainingState:
    gains = fit_gains(x, cells, state.centroids)
    scaled = np.multiply(residuals, UNIT_GAIN / gains[cells[rows], None], dtype=np.float32)
    return replace(state, rotation=None, gains=gains, codebooks=_from_product_code(state, scaled))


def fit_gains(x: Floats, cells: Ints, centroids: Floats) -> Bytes:
    """Wide cells get long codewords, and tight ones short. Each counts one typical vector too."""
    squares = np.empty(len(x), np.float32)

    def work(part: slice) -> None:
        offsets = x[part] - centroids[cells[part]]
        squares[part] = dots(offsets, offsets)

    for_rows(work, *x.shape)
    ratios = squares.astype(np.float64) / max(typical(squares), 1e-30)
    sums = np.bincount(cells, ratios, len(centroids))
    means = (sums + 1) / (np.bincount(cells, minlength=len(centroids)) + 1)
    gains = np.maximum(means**_GAIN_POWER, _LEAST_GAIN)
    return np.asarray(np.minimum(np.round(UNIT_GAIN * gains), 255), np.uint8)


def _from_product_code(start: TrainingState, residuals: Floats) -> Floats:
    """Codebooks that begin as those of a rotated product quantizer, and then leave its parts."""
    m, ksub, _ = start.codebooks.shape
    n, d = residuals.shape
    filled = places(d, m)
    rotated = np.zeros((m, ksub, d), np.float32)
    rotated[filled.nonzero()[0], :, np.arange(d)] = start.codebooks.swapaxes(1, 2)[filled]
    assert start.rotation is not None
    codebooks = product(rotated.reshape(-1, d), start.rotation).reshape(m, ksub, d)

    state = TrainingState.of_codebooks(codebooks, start.rotation)
    state = replace(state, rotation=None, compact=True, gains=np.full(2, UNIT_GAIN, np.uint8))
    steps, origin = AdditiveSteps(), np.zeros(n, np.int64)
    for batches in schedule(n, _START_VECTORS * m * ksub, _START_PASSES, share=1):
        for rows, pace in batches:
            steps.step(state, encode_batch(state, residuals, rows, origin, 1), pace)
    return state.codebooks


class AdditiveSteps:
    """Least-squares steps of all codebooks together, with momentum."""

    def __init__(self) -> None:
        self._velocity = np.zeros((1, 1), np.float32)

    def step(self, state: TrainingState, batch: Batch, pace: float) -> None:
        m, ksub, _ = state.codebooks.shape
        rows = slice(_MOST_STEP_VECTORS)
        words, weights = batch.words[rows], batch.weights[rows]
        design = np.zeros((len(words), m * ksub), np.float32)
        np.put_along_axis(design, words, state.gains[batch.cells[rows], None] / UNIT_GAIN, axis=1)
        normal = cross_product(design, design, weights)
        normal += _DAMPING * np.eye(m * ksub, dtype=np.float32)
        move = np.linalg.solve(normal, cross_product(design, batch.errors[rows], weights))
        self._velocity = _MOMENTUM * self._velocity + move.astype(np.float32)
        rate = pace * min(len(words) / (_STEP_VECTORS * m * ksub), 1)
        state.codebooks = state.codebooks + rate * self._velocity.reshape(state.codebooks.shape)
