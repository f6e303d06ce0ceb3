"""The tables of the second code: how many bits each dimension gets, and the step of its levels."""

from dataclasses import replace

import numpy as np

from faiss_vlq._training.batch import encode_batch
from faiss_vlq._training.cells import assign
from faiss_vlq._training.model import Tables
from faiss_vlq._training.rows import Floats, Ints, dots, sample
from faiss_vlq._training.space import centre
from faiss_vlq._training.state import TrainingState

# For 0 to 8 bits, the step of the best uniform quantizer of a unit Gaussian, and its squared error.
_STEPS = np.array([1, 1.596, 0.9957, 0.586, 0.3352, 0.1881, 0.1041, 0.0569, 0.0308])
_ERRORS = np.array([1, 0.3634, 0.1188, 0.03744, 0.01154, 3.495e-3, 1.04e-3, 3.04e-4, 8.77e-5])
_SAMPLE = 8192
_ROW = 8  # dimensions that share a width
# Of the mean, added to each dimension's share, for vectors and queries unlike the training set.
_REMAINDER_FLOOR, _QUERY_FLOOR = 0.02, 0.1


def query_sample(queries: Floats, mean: Floats, scale: float) -> Floats:
    """As many as `second_code_samples` takes, in model space before its rotation."""
    return centre(queries, sample(len(queries), _SAMPLE), mean, scale)


def second_code_samples(
    state: TrainingState, x: Floats, cells: Ints, queries: Floats | None, origin: Floats | None
) -> tuple[Floats, Floats]:
    """What the first code leaves of some vectors, and what such errors are multiplied by.

    Under inner product, which has an `origin`, that is a query. Under L2 it is a query's offset
    from its neighbour, which is spread like its residual. Without `queries`, the vectors stand in.
    """
    rows = sample(len(x), _SAMPLE)
    batch = encode_batch(state, x, rows, cells, beam=2)
    if origin is not None:
        return batch.errors, state.rotate(x[rows] - origin if queries is None else queries)
    asked = batch
    if queries is not None:
        nearest = assign(state.centroids, queries)
        asked = encode_batch(state, queries, np.arange(len(queries)), nearest, beam=1)
    return batch.errors, asked.residuals + asked.errors


def with_second_code(tables: Tables, remainders: Floats, queries: Floats, bits: int) -> Tables:
    """An error e moves a score by <q, e>, so bits go where both e and q are large."""
    variances = _shares(remainders, _REMAINDER_FLOOR)
    costs = variances * _shares(queries, _QUERY_FLOOR)
    order = np.argsort(-costs, kind="stable")
    rows = np.add.reduceat(costs[order], np.arange(0, len(order), _ROW))
    gains = np.outer(rows, -np.diff(_ERRORS))  # of each row's next bit, which only fall
    spent = np.argsort(-gains, axis=None, kind="stable")[: bits * len(rows)]
    widths = np.bincount(spent // gains.shape[1], minlength=len(rows))
    steps = np.sqrt(variances[order]) * _STEPS[np.repeat(widths, _ROW)[: len(order)]]
    return replace(
        tables,
        second_order=order.astype(np.int32),
        second_widths=widths.astype(np.uint8),
        second_steps=steps.astype(np.float32),
        has_plain_second_code=True,
    )


def _shares(x: Floats, floor: float) -> Floats:
    """Each dimension's mean share of a row's squared length."""
    squares = (1 / np.maximum(dots(x, x), np.float32(1e-30))) @ np.square(x)
    shares = squares / max(float(squares.sum()), 1e-30) + floor / x.shape[1]
    return np.asarray(shares / shares.sum(), np.float32)
