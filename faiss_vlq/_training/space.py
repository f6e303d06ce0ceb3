"""Model space: the data centred, scaled by a power of two, and later rotated."""

import math

import numpy as np

from faiss_vlq._training.rows import Floats, Ints, dots, sample
from faiss_vlq._training.threads import for_rows

LARGEST = 1e12  # the core clamps model-space values to this
_SAMPLE = 4096
_FAR = 100.0  # typical radii from the median, beyond which a vector does not move the mean
_WIDEST_RATIO = 2.0**-30  # keeps the farthest 1% of the data well inside LARGEST


def fit_space(x: Floats) -> tuple[Floats, float]:
    """A mean and a scale that put a typical vector at about distance 1 from the origin."""
    rows = x[sample(len(x), _SAMPLE)].astype(np.float64)
    radii = np.linalg.norm(rows - np.median(rows, axis=0), axis=1)
    if not radii.any():
        radii = np.array([float(max(x.max(), -x.min()))])
        return rows[0].astype(np.float32), _scale_for(radii[0])
    radius = float(np.median(radii[radii > 0]))
    mean = rows[radii <= _FAR * radius].mean(axis=0)
    radius = max(radius, _WIDEST_RATIO * float(np.quantile(radii, 0.99)))
    return mean.astype(np.float32), _scale_for(radius)


def _scale_for(radius: float) -> float:
    return 2.0 ** int(np.clip(-np.round(np.log2(radius)), -100, 100)) if radius else 1.0


def centre(x: Floats, rows: Ints, mean: Floats, scale: float) -> Floats:
    """The given rows of `x`, in model space before its rotation."""
    out = np.empty((len(rows), x.shape[1]), np.float32)

    def work(part: slice) -> None:
        with np.errstate(over="ignore"):
            np.clip((x[rows[part]] - mean) * np.float32(scale), -LARGEST, LARGEST, out=out[part])

    for_rows(work, *out.shape)
    return out


def narrowed_centroids(centroids: Floats, harmless: float) -> Floats:
    """Rounds to signed bytes times a power of two, or else to float16 values.

    The coarse step then reads a quarter of the bytes, or half. See `halved_if_harmless`.
    """
    largest = max(float(np.abs(centroids).max()), 2.0**-17)
    step = 2.0 ** math.ceil(math.log2(largest / 127))
    rounded: Floats = (np.round(centroids / step) * step).astype(np.float32)
    if dots(rounded - centroids, rounded - centroids).max() <= harmless:
        return rounded
    return halved_if_harmless(centroids, harmless)


def halved_if_harmless(table: Floats, harmless: float) -> Floats:
    """Rounds to float16 values, of which a search reads half the bytes.

    The table stays as it is if a row would move by a squared distance above `harmless`, as
    happens when cells are tiny beside their distance from the origin.
    """
    with np.errstate(over="ignore"):
        rounded = table.astype(np.float16).astype(np.float32)
    return rounded if dots(rounded - table, rounded - table).max() <= harmless else table
