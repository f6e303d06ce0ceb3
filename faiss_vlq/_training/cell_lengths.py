"""The lengths by which an inner product probes cells; see probe_offsets in core/model/model.h."""

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._training.rows import Floats, Ints
from faiss_vlq._training.threads import over_rows

# Where lengths differ by these shares of their mean, the longest vectors begin to be everyone's
# nearest, and are. Fitted on text-minilm, scaled at random.
_UNEVEN, _VERY_UNEVEN = 0.25, 0.5


def cell_lengths(x: Floats, cells: Ints, centroids: Floats, origin: Floats) -> Floats:
    """The root mean square distance of each cell's vectors from `origin`, which is one row.

    Among very uneven lengths it is the centroid's, which probes cells by their products alone.
    A zero vector has no direction to be probed from, and does not count.
    """
    lengths, own = _distances(x, origin), _distances(centroids, origin)
    if not lengths.any():
        return own.astype(np.float32)
    counts = np.bincount(cells, lengths > 0, len(centroids))
    low, middle, high = np.quantile(lengths[lengths > 0], (0.16, 0.5, 0.84))
    squares = np.full(len(centroids), middle**2)  # for the cells that training leaves empty
    np.divide(np.bincount(cells, lengths**2, len(centroids)), counts, out=squares, where=counts > 0)
    share = np.interp((high - low) / (2 * middle), (_UNEVEN, _VERY_UNEVEN), (1, 0))
    return np.asarray(own + share * (np.sqrt(squares) - own), np.float32)


def _distances(x: Floats, origin: Floats) -> NDArray[np.float64]:
    def work(part: slice) -> NDArray[np.float64]:
        return np.asarray(np.linalg.norm(x[part].astype(np.float64) - origin, axis=1))

    return np.concatenate(list(over_rows(work, *x.shape)))
