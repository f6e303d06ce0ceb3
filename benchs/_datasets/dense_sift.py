"""Ten million SIFT descriptors, taken on a grid over photo-sift's photographs at five scales."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _datasets import photo_sift
from faiss_vlq._benchmark import Dataset

SIZE, QUERIES = 10_000_000, 2_400
SCALES = [2 ** (-step / 2) for step in range(5)]
SPACING, BORDER, DIAMETER = 4, 16, 4.0  # in pixels
QUERIES_A_GRID = 80  # twice the even share, as some photographs have little contrast
PACKAGES = photo_sift.PACKAGES
CREDITS = photo_sift.CREDITS.replace("photo-sift", "dense-sift")


@dataclass
class Grid:
    """One photograph at one scale, with the gradient's direction and strength at each point."""

    held_out: bool
    image: NDArray[np.uint8]
    angles: NDArray[np.float32]
    contrasts: NDArray[np.float32]

    @classmethod
    def over(cls, name: str, path: Path, scale: float) -> "Grid":
        import cv2

        photo = cv2.imread(path, cv2.IMREAD_GRAYSCALE)
        image = cv2.resize(photo, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        down, right = np.gradient(cv2.GaussianBlur(image.astype(np.float32), (0, 0), 2))
        points = (slice(BORDER, -BORDER, SPACING),) * 2
        angles = np.degrees(np.arctan2(down[points], right[points])) % 360
        contrasts = cv2.blur(np.hypot(right, down), (15, 15))[points].copy()
        return cls(name in photo_sift.QUERY_PHOTOS, image, angles, contrasts)

    def describe(self, places: NDArray[np.intp]) -> NDArray[np.uint8]:
        """`places` holds a row and a column of the grid for each descriptor."""
        import cv2

        pixels, angles = (BORDER + SPACING * places).tolist(), self.angles[tuple(places.T)].tolist()
        points = [cv2.KeyPoint(x, y, DIAMETER, a) for (y, x), a in zip(pixels, angles, strict=True)]
        found = cv2.SIFT.create().compute(self.image, points)[1] if points else np.empty((0, 128))
        return np.asarray(found, np.uint8)


def make(size: int, packages: Path) -> Dataset:
    learn = size // 5
    photos = photo_sift.photographs(packages)
    grids = [Grid.over(name, path, scale) for name, path in photos for scale in SCALES]

    # Flat patches describe only noise, so the points of least contrast are the ones left out.
    contrasts = np.concatenate([grid.contrasts.ravel() for grid in grids if not grid.held_out])
    if len(contrasts) < size + learn:
        raise ValueError(f"the photographs give {len(contrasts):,} points, not {size + learn:,}")
    least = np.partition(contrasts, -size - learn)[-size - learn]

    rng, stored, queries = np.random.default_rng(0), [], []
    for grid in grids:
        places = np.argwhere(grid.contrasts >= least)
        if grid.held_out:
            queries.append(grid.describe(rng.permutation(places)[:QUERIES_A_GRID]))
        else:
            stored.append(grid.describe(places))
    vectors = np.concatenate(stored)
    vectors = vectors[rng.permutation(len(vectors))]
    query = rng.permutation(np.concatenate(queries))[:QUERIES]
    return Dataset("dense-sift", base=vectors[:size], query=query, learn=vectors[-learn:])
