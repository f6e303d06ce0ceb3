"""Telling the copies and near-copies of a row from its neighbours.

A row that stands in for a query would find its own copies at once, which no new query does. They
are known by the gap after them: the next row is several times as far away.
"""

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall.exact import Floats

Doubles = NDArray[np.float64]

# The larger a group, the tighter it must be to count as copies and not as a topic. The ratio of
# squared distances across the gap is at most _RATIO_TIMES_SIZE / size, within these bounds.
_RATIO_TIMES_SIZE, _LEAST_RATIO, _MOST_RATIO = 4, 1 / 100, 1 / 4
# Above these shares of the base, it must be tighter still. The last ratio is float32's rounding.
_RATIO_ABOVE_SHARE = {0.01: 1e-3, 0.05: 1e-12}


def squared_distances(a: Floats, b: Floats) -> Doubles:
    """Between each row of `a` and each of `b`, precise for data of any offset."""
    centre = b.mean(axis=0, dtype=np.float64)
    left, right = a - centre, b - centre
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    return np.asarray(np.maximum(squares, 0))


def group_of_copies(near: Doubles, random: Doubles, n: int) -> tuple[float, int]:
    """The squared distance within which a row's copies lie, and about how many, itself included.

    `near` has its squared distances to its nearest rows, and `random` to some random ones of all
    `n`. Those show where a group ends that is too large for `near`.
    """
    near = np.sort(near[np.isfinite(near)])
    beyond = np.sort(random[random > near[-1]])
    distances = np.concatenate([near, beyond])
    # How many rows of the base lie within each of those distances.
    within = len(random) - len(beyond) + np.arange(1, len(beyond) + 1)
    sizes = np.concatenate([np.arange(1, len(near) + 1), len(near) + within * n / len(random)])
    sizes[len(near) - 1] = max(len(near), (len(random) - len(beyond) - 1) * n / len(random))

    ratios = np.clip(_RATIO_TIMES_SIZE / sizes, _LEAST_RATIO, _MOST_RATIO)
    for share, ratio in _RATIO_ABOVE_SHARE.items():
        ratios[sizes > max(share * n, 1)] = ratio
    radii = ratios[:-1] * distances[1:]
    (gaps,) = np.nonzero((distances[:-1] <= radii) & (radii > 0))
    if not len(gaps):
        return 0.0, 1
    return float(radii[gaps[-1]]), round(sizes[gaps[-1]])
