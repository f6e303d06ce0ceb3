"""The order in which training vectors are visited, and how far each batch moves the tables."""

import math
from collections.abc import Iterator

import numpy as np

from faiss_vlq._training.rows import Ints

_WHOLE_PASS_DIMENSIONS = 256


def batch_size(d: int, nlist: int) -> int:
    """Large enough that the work on the rotation and the centroids is a small part of a step."""
    return max(4096, 16 * d, 4 * nlist)


def visited_share(d: int) -> float:
    """Of the training vectors, in one pass. Each costs d^2 while a dense rotation is fitted."""
    return min(_WHOLE_PASS_DIMENSIONS / max(d, 1), 1)


def schedule(n: int, size: int, passes: int, share: float) -> Iterator[list[tuple[Ints, float]]]:
    """For each pass over a random `share` of n rows, its batches of rows and their pace.

    The pace is 1 for a third of the way and then falls to 0, which averages the noise out.
    """
    random = np.random.default_rng(0)
    count = max(round(n / size), 1)
    taken = math.ceil(share * count)
    paces = np.minimum(np.linspace(1.5, 0, passes * taken, endpoint=False), 1)
    for row in paces.reshape(passes, taken).tolist():
        yield list(zip(np.array_split(random.permutation(n), count)[:taken], row, strict=True))
