"""The order in which training vectors are visited, and how far each batch moves the tables."""

from collections.abc import Iterator

import numpy as np

from faiss_vlq._training.rows import Ints


def batch_size(d: int, nlist: int) -> int:
    """Large enough that the work on the rotation and the centroids is a small part of a step."""
    return max(4096, 16 * d, 4 * nlist)


def schedule(n: int, size: int, passes: int) -> Iterator[list[tuple[Ints, float]]]:
    """For each pass over n rows, its batches of rows and their pace.

    The pace is 1 for a third of the way and then falls to 0, which averages the noise out.
    """
    random = np.random.default_rng(0)
    count = max(round(n / size), 1)
    paces = np.minimum(np.linspace(1.5, 0, passes * count, endpoint=False), 1)
    for row in paces.reshape(passes, count).tolist():
        yield list(zip(np.array_split(random.permutation(n), count), row, strict=True))
