"""SIFT descriptors of photographs. The queries come from photographs that the base never saw."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from _datasets.debian import shared_files
from faiss_vlq._benchmark import Dataset

SIZE, LEARN, QUERIES = 1_000_000, 200_000, 10_000
CONTRAST = 0.005  # OpenCV's default of 0.04 finds too few keypoints in so few photographs
LEAST_PHOTOS = 15  # no photograph gives more than 1/15 of the base and learn sets

CREDITS = """\
photo-sift: SIFT descriptors, computed by OpenCV, of photographs that Debian 12 ships as Lomiri's,
MATE's and KDE's wallpapers and as OpenCV's samples. The notices below name their authors and terms.
"""

# Real scenes only, each once. The order of both lists is part of the seeded sample.
PHOTOS = {
    ("lomiri-wallpapers-16.04", "backgrounds/NAME_by_*.jpg"): """
        Bridge Dragonfly Picture_0B Picture_1A Wine aitzgorri free friends greentock life
        picosdeeuropa seeding sunset""",
    ("lomiri-wallpapers-20.04", "backgrounds/NAME_by_*.jpg"): "Kleiber",
    ("mate-backgrounds", "backgrounds/mate/nature/NAME.jpg"): """
        Aqua Blinds Dune FreshFlower Garden GreenMeadow LadyBird RainDrops Storm TwoWings Wood
        YellowFlower""",
    ("plasma-workspace-wallpapers", "wallpapers/NAME/contents/images/2560x1600.jpg"): """
        BytheWater ColdRipple ColorfulCups DarkestHour EveningGlow FallenLeaf Grey Kite
        OneStandsOut Path summer_1am""",
    ("opencv-doc", "doc/opencv-doc/examples/**/NAME.??g"): """
        aero1 aloeL baboon basketball1 board building butterfly ela_original fruits graf1 home
        leuvenA messi5 rubberwhale1 scenetext01 scenetext02 scenetext04 scenetext05 scenetext06
        squirrel_cls""",
}
PACKAGES = [package for package, _ in PHOTOS]
QUERY_PHOTOS = (
    *("Picture_1A", "Bridge", "Dune", "TwoWings", "Wood", "ColdRipple", "FallenLeaf"),
    *("aero1", "baboon", "building", "graf1", "leuvenA"),
)

KEYPOINT = np.dtype([("photo", "S16"), ("strength", "f8"), ("descriptor", "u1", 128)])


def photographs(packages: Path) -> Iterator[tuple[str, Path]]:
    for (package, pattern), names in PHOTOS.items():
        root = shared_files(package, packages)
        for name in names.split():
            matches = sorted(root.glob(pattern.replace("NAME", name)))
            if not matches:
                raise OSError(f"{package} has no photograph {name}; Debian 12's release has")
            yield name, matches[0]


def strongest_first(keypoints: NDArray[np.void]) -> NDArray[np.void]:
    return keypoints[np.argsort(-keypoints["strength"], kind="stable")]


def detect(name: str, path: Path) -> NDArray[np.void]:
    import cv2

    detector = cv2.SIFT.create(contrastThreshold=CONTRAST)
    found, descriptors = detector.detectAndCompute(cv2.imread(path, cv2.IMREAD_GRAYSCALE), None)
    keypoints = np.zeros(len(found), KEYPOINT)
    if found:
        keypoints["photo"], keypoints["descriptor"] = name, descriptors
        keypoints["strength"] = [point.response for point in found]
    return strongest_first(keypoints)


def make(size: int, packages: Path) -> Dataset:
    wanted = size + LEARN
    keypoints = np.concatenate(
        [detect(name, path)[: wanted // LEAST_PHOTOS] for name, path in photographs(packages)]
    )
    as_bytes = np.ascontiguousarray(keypoints["descriptor"]).view("V128")[:, 0]
    keypoints = strongest_first(keypoints[np.unique(as_bytes, return_index=True)[1]])

    # Weak keypoints mostly describe sensor noise, so they are the ones left out.
    held_out = np.isin(keypoints["photo"], np.array(QUERY_PHOTOS, "S"))
    stored = keypoints[~held_out][:wanted]
    if len(stored) < wanted:
        raise ValueError(f"the photographs give {len(stored) - LEARN:,} base vectors, not {size:,}")
    rng = np.random.default_rng(0)
    vectors = stored["descriptor"][rng.permutation(wanted)]

    # Queries are as strong as the stored keypoints, and each photograph gives an equal share.
    strong = keypoints[keypoints["strength"] >= stored["strength"][-1]]
    strong = strong[rng.permutation(len(strong))]
    share = math.ceil(QUERIES / len(QUERY_PHOTOS))
    queries = np.concatenate(
        [strong["descriptor"][strong["photo"] == name.encode()][:share] for name in QUERY_PHOTOS]
    )
    queries = queries[rng.permutation(len(queries))[:QUERIES]]
    return Dataset("photo-sift", base=vectors[:size], query=queries, learn=vectors[size:])
