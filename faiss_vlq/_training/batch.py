"""A batch of training vectors, encoded under a state."""

from dataclasses import dataclass

import numpy as np

from faiss_vlq._training.rows import Bytes, Floats, Ints, dots
from faiss_vlq._training.state import TrainingState
from faiss_vlq._training.threads import for_rows, product_width

_WEIGHT_FLOOR = 0.3  # in typical errors


@dataclass
class Batch:
    """Errors and residuals are in the rotated space."""

    cells: Ints
    codes: Bytes
    words: Ints
    residuals: Floats  # as they are decoded; not filled in for an additive code
    errors: Floats  # each vector less its reconstruction
    squares: Floats  # of the errors
    weights: Floats


def encode_batch(state: TrainingState, x: Floats, rows: Ints, cells: Ints, beam: int) -> Batch:
    """Encodes the given rows of `x`, which `cells` gives the cell of every row of."""
    model, cells = state.model(), cells[rows]
    n, d = len(rows), x.shape[1]
    codes = np.empty((n, model.shape.code_size()), np.uint8)
    words = np.empty((n, len(state.codebooks)), np.int64)
    residuals, errors = np.empty((2, n, d), np.float32)
    squares = np.empty(n, np.float32)

    if state.encode:
        rotated = state.rotate(x[rows])
        codes[:] = state.encode(model, rotated, cells, beam)

    def work(part: slice) -> None:
        vectors = rotated[part] if state.encode else state.rotate(x[rows[part]])
        if not state.encode:
            codes[part] = model.encode(vectors, cells[part], beam)
        words[part] = state.words(codes[part])
        if not state.gains.size:
            residuals[part] = state.residuals(words[part])
        np.subtract(vectors, model.decode(cells[part], codes[part]), out=errors[part])
        squares[part] = dots(errors[part], errors[part])

    for_rows(work, n, product_width(d))
    return Batch(cells, codes, words, residuals, errors, squares, relative_weights(squares))


def typical(squares: Floats) -> float:
    """Their mean, with the largest 1% brought down to the rest."""
    return float(np.minimum(squares, np.quantile(squares, 0.99, method="lower")).mean())


def relative_weights(squares: Floats) -> Floats:
    """Weights, of mean 1, under which least squares lowers the sum of the errors' logarithms.

    Where vectors are dense their errors are small, but so are the gaps between neighbours, and it
    is the ratio of the two that decides a search. An outlier gets next to no weight.
    """
    floor = np.float32(_WEIGHT_FLOOR * typical(squares) + 1e-20)
    weights = floor / (squares + floor)
    return np.asarray(weights / weights.mean(), np.float32)
