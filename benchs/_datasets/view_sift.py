"""Any number of SIFT descriptors, from random views of photo-sift's photographs.

A view is a square window on a photograph, turned, scaled and tilted. It is described by upright
4 x 4 x 8 histograms of gradients, on a grid, wherever it has contrast. A view depends on its number
alone, so any rows can be made again without those before them. Learn vectors come from other views
of the same photographs, and queries from other photographs.
"""

import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from _datasets import photo_sift
from faiss_vlq._benchmark import Dataset

SIZE, MOST_LEARN, QUERIES = 10_000_000, 2_000_000, 1000
PACKAGES = photo_sift.PACKAGES
CREDITS = photo_sift.CREDITS.replace("photo-sift", "view-sift").replace(
    "computed by OpenCV, of", "on a grid over random views of"
)

RUN = 1_000_000  # each run of this many base rows has views of its own
BASE, LEARN, QUERY = range(3)
SHARES = {BASE: 1, LEARN: 0.1, QUERY: 0.0005}  # of a view's descriptors
HALVINGS = (0.55, 0.3, 0.15)  # the chances that a photograph is halved 0, 1 or 2 times
STEP, POINTS = 3, 213  # pixels between the grid's points, and points along a window's side
BIN = 2  # points between a descriptor's bins
SPAN = 3 * BIN + 1  # points along a descriptor's side
BLUR = 1.2  # in pixels
CONTRAST = 1.5  # the least mean gradient in a descriptor, in grey levels a pixel
CLIP, LENGTH = 0.2, 512  # SIFT's own: the largest share of one entry, and the final length
ROWS_IN_CACHE = 512

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float32]


class Views:
    def __init__(self, packages: Path) -> None:
        self._packages = packages

    def base(self, rows: range) -> Iterator[Bytes]:
        """These rows of the endless base, a view at a time."""
        for first in range(rows.start - rows.start % RUN, rows.stop, RUN):
            wanted = range(max(rows.start - first, 0), min(rows.stop - first, RUN))
            yield from self._rows(BASE, first // RUN, wanted)

    def learn(self, count: int) -> Bytes:
        rows = np.concatenate(list(self._rows(LEARN, 0, range(count))))
        return np.random.default_rng(0).permutation(rows)

    def queries(self, count: int) -> Bytes:
        return np.concatenate(list(self._rows(QUERY, 0, range(count))))

    def _rows(self, role: int, run: int, rows: range) -> Iterator[Bytes]:
        pyramids, made = _pyramids(self._packages, held_out=role == QUERY), 0
        areas = np.array([1 if role == QUERY else levels[0].size for levels in pyramids])
        for number in itertools.count():
            rng = np.random.default_rng([role, run, number])
            levels = pyramids[rng.choice(len(areas), p=areas / areas.sum())]
            window, wanted = _view(levels[rng.choice(len(HALVINGS), p=HALVINGS)], rng)
            if SHARES[role] < 1:
                wanted &= rng.random(wanted.shape) < SHARES[role]
            x = describe(window, wanted)
            yield x[max(rows.start - made, 0) : rows.stop - made]
            made += len(x)
            if made >= rows.stop:
                return


@cache
def _pyramids(packages: Path, held_out: bool) -> list[list[Bytes]]:
    import cv2

    pyramids = []
    for name, path in photo_sift.photographs(packages):
        if (name in photo_sift.QUERY_PHOTOS) == held_out:
            levels: list[Any] = [cv2.imread(path, cv2.IMREAD_GRAYSCALE)]
            while len(levels) < len(HALVINGS):
                levels.append(cv2.pyrDown(levels[-1]))
            pyramids.append(levels)
    return pyramids


def _rotation(angle: float) -> NDArray[np.float64]:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin], [sin, cos]])


def _view(photo: Bytes, rng: np.random.Generator) -> tuple[Bytes, NDArray[np.bool_]]:
    """A random window, and which of its descriptors have their centres inside the photograph."""
    import cv2

    side, extent = POINTS * STEP, np.array(photo.shape[::-1])
    before, after = map(_rotation, rng.uniform(0, 2 * np.pi, 2))
    axes = after * 2 ** rng.uniform(0, 1, 2) @ before
    corner = rng.uniform(0.2, 0.8, 2) * extent - axes.sum(axis=1) * side / 2
    window: Any = cv2.warpAffine(
        photo,
        np.column_stack([axes, corner]),
        (side, side),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderMode=cv2.BORDER_REFLECT,
    )
    centres = ((np.arange(POINTS - SPAN + 1) + SPAN // 2) * STEP).astype(np.float32)
    inside = np.ones((len(centres), len(centres)), bool)
    for (across, down), start, stop in zip(
        axes.tolist(), corner.tolist(), extent.tolist(), strict=True
    ):
        places = (start + down * centres)[:, None] + across * centres
        inside &= (places > 0) & (places < stop)
    return window, inside


def describe(window: Bytes, wanted: NDArray[np.bool_]) -> Bytes:
    """The descriptors that have contrast, of those whose top left points are `wanted`."""
    import cv2

    taps = cv2.getGaussianKernel(9, BLUR, cv2.CV_32F)
    smooth = cv2.sepFilter2D(window, cv2.CV_32F, taps, taps)
    across, down = (cv2.Sobel(smooth, -1, *order, ksize=1) for order in ((1, 0), (0, 1)))
    bins: Any = _histograms(*cv2.cartToPolar(across, down))
    tent = np.array([1, 2, 1], np.float32) / (4 * STEP)
    bins = cv2.sepFilter2D(bins, -1, tent / 2, tent)  # the differences were over two pixels
    contrast = cv2.blur(bins @ np.ones(8, np.float32), (SPAN, SPAN), anchor=(0, 0))
    tops, lefts = np.nonzero(wanted & (contrast[: len(wanted), : len(wanted)] >= CONTRAST))

    offsets = BIN * (POINTS * np.arange(4)[:, None] + np.arange(4)).ravel()
    places = (tops * POINTS + lefts)[:, None] + offsets
    descriptors = np.empty((len(places), 128), np.uint8)
    for first in range(0, len(places), ROWS_IN_CACHE):
        rows = slice(first, first + ROWS_IN_CACHE)
        x = bins.reshape(-1, 8).take(places[rows], axis=0).reshape(-1, 128)
        faiss.normalize_L2(x)
        cv2.threshold(x, CLIP, 0, cv2.THRESH_TRUNC, x)
        faiss.normalize_L2(x)
        cv2.convertScaleAbs(x, descriptors[rows], LENGTH)
    return descriptors


@cache
def _first_bins() -> NDArray[np.int32]:
    """For each pixel of a window, the place of its grid point's first bin."""
    points = np.arange(POINTS * STEP, dtype=np.int32) // STEP
    return 8 * (POINTS * points[:, None] + points)


def _histograms(lengths: NDArray[Any], angles: NDArray[Any]) -> Floats:
    """At each point, the sums of its pixels' gradients in 8 directions. It overwrites the angles.

    A gradient is shared between the two directions beside it. Adding complex numbers takes both
    shares in one pass: the whole length, and the part of it that belongs to the next direction.
    """
    angles *= np.float32(4 / np.pi)
    below = np.floor(angles)
    angles -= below
    shares = np.empty(lengths.shape, np.complex64)
    shares.real = lengths
    np.multiply(lengths, angles, out=shares.imag)
    places = below.astype(np.int32)
    places &= 7
    places += _first_bins()
    sums = np.zeros((POINTS, POINTS, 8), np.complex64)
    np.add.at(sums.reshape(-1), places.ravel(), shares.ravel())
    keep, pass_on = np.eye(8), np.roll(np.eye(8), 1, axis=1) - np.eye(8)
    mixing = np.stack([keep, pass_on], axis=1).reshape(16, 8).astype(np.float32)
    return (sums.view(np.float32).reshape(-1, 16) @ mixing).reshape(POINTS, POINTS, 8)


def make(size: int, packages: Path) -> Dataset:
    views = Views(packages)
    base = np.concatenate(list(views.base(range(size))))
    learn = views.learn(min(max(size // 5, 1), MOST_LEARN))
    return Dataset("view-sift", base=base, query=views.queries(QUERIES), learn=learn)
