"""Array types, and the row-wise operations that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Ints = NDArray[np.int64]
Edges = NDArray[np.int32]
Bytes = NDArray[np.uint8]


def dots(a: Floats, b: Floats) -> Floats:
    """The inner product of each row of `a` with the same row of `b`."""
    products: Floats = np.einsum("...i,...i->...", a, b)
    return products


def group_sums(rows: Floats, groups: Ints, count: int, weights: Floats | None = None) -> Floats:
    """The weighted sum of the rows in each of `count` groups. A row may be in several."""
    from scipy import sparse  # here, as it would be a third of the time to import the package

    n = len(rows)
    if weights is None:
        weights = np.ones(groups.shape, np.float32)
    starts = np.arange(n + 1) * (groups.shape[1] if groups.ndim == 2 else 1)
    members = sparse.csc_array((weights.ravel(), groups.ravel(), starts), shape=(count, n))
    sums: Floats = members @ rows
    return sums


def sample(n: int, most: int, seed: int = 0) -> Ints:
    """At most `most` of `n` row numbers, in order, and the same ones every time."""
    if n <= most:
        return np.arange(n)
    return np.sort(np.random.default_rng(seed).choice(n, most, replace=False))
