"""The distribution of region sizes, with the share of empty ones."""

from itertools import pairwise
from typing import Any

import faiss
import numpy as np
from faiss.contrib.inspect_tools import get_invlist_sizes
from numpy.typing import NDArray

import faiss_vlq
from _paper.systems import NEDGE, SUBCENTROIDS, Setup
from faiss_vlq._benchmark import figures, markdown_table


def sizes_of(index: faiss.Index) -> NDArray[Any]:
    if isinstance(index, faiss_vlq.IndexIVFVLQ):
        return index._moments()[..., 0].ravel()
    return np.asarray(get_invlist_sizes(index.invlists))


def run(setup: Setup) -> str:
    scale = setup.scale
    systems = [(s.label, s.colour, sizes_of(setup.open(s))) for s in scale.structures()]
    systems.insert(2, (SUBCENTROIDS, figures.ORANGE, setup.subcentroids.sizes.ravel()))

    # The paper's classes end at 0, 100, 300 and 500, where a VLQ region holds 238 on average.
    ratio = (scale.n / (scale.nlist * NEDGE)) / (1e9 / 2**22)
    ends = sorted({round(end * ratio) for end in (0, 100, 300, 500)})
    classes = ["empty", *(f"{a + 1}-{b}" for a, b in pairwise(ends)), f"over {ends[-1]}"]
    shares = [
        100 * np.bincount(np.searchsorted(ends, sizes), minlength=len(classes)) / len(sizes)
        for _, _, sizes in systems
    ]

    with figures.figure(setup.out / "paper-regions.png", 6.4, 3.4) as axes:
        width = 0.84 / len(systems)
        for number, (label, colour, _) in enumerate(systems):
            places = np.arange(len(classes)) + (number - (len(systems) - 1) / 2) * width
            axes.bar(places, shares[number], width, color=colour, label=label)
        axes.set_xticks(range(len(classes)), classes)
        axes.set(xlabel="vectors in a region", ylabel="% of regions", ylim=(0, 100))
        axes.set_title(f"{setup.data.name}: {scale.n:,} vectors")
        axes.grid(visible=False, axis="x")
        axes.legend(loc="upper center")

    rows = [
        [label, f"{len(sizes):,}", *(f"{share:.1f}%" for share in row), f"{sizes.max():,}"]
        for (label, _, sizes), row in zip(systems, shares, strict=True)
    ]
    return markdown_table(["structure", "regions", *classes, "largest"], rows)
