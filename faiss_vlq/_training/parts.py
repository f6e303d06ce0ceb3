"""The parts of a vector that the sub-quantizers take: Shape::first_dimension for Python."""

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._training.rows import Floats


def places(d: int, m: int) -> NDArray[np.bool_]:
    """Which of m x dsub places hold a dimension. The first parts have one more than the rest."""
    widths = d // m + (np.arange(m) < d % m)
    filled: NDArray[np.bool_] = np.arange(widths[0]) < widths[:, None]
    return filled


def split(x: Floats, m: int) -> Floats:
    """Rows of d as m x dsub, padded with zeros."""
    n, d = x.shape
    if d % m == 0:
        return x.reshape(n, m, d // m)
    filled = places(d, m)
    parts = np.zeros((n, *filled.shape), np.float32)
    parts[:, filled] = x
    return parts


def join(parts: Floats, d: int) -> Floats:
    """The reverse of `split`."""
    n, m, _ = parts.shape
    return parts.reshape(n, d) if d % m == 0 else parts[:, places(d, m)]
