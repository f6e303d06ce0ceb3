"""A comparison as a plot of speed against recall. Importing this module needs matplotlib."""

from pathlib import Path

import numpy as np

from faiss_vlq._benchmark import figures, time_at_recall
from faiss_vlq._benchmark.comparison import OURS, Comparison

_LOOKS = {
    OURS: (figures.BLUE, "-"),
    "FastScan": (figures.ORANGE, "-"),
    "IVFPQ": (figures.GREEN, "-"),
    "IMI": (figures.PINK, "--"),
}


def plot(result: Comparison, path: Path) -> None:
    """One line for each family: the speed of whichever of its indexes is fastest at that recall."""
    families = [family for family in _LOOKS if result.curves(family)]
    highest = {family: result.highest_recall(family) for family in families}
    top = max(*highest.values(), 0.01)
    left = min(0.6 * top, 0.9 * min(highest.values()))

    with figures.figure(path, 7.2, 4) as axes:
        for family in families:
            recalls = np.linspace(left, highest[family], 400)
            speeds = [1e6 / time_at_recall(result.curves(family), recall) for recall in recalls]
            colour, dashes = _LOOKS[family]
            name = "faiss-vlq" if family == OURS else f"Faiss {family}"
            axes.plot(
                *(recalls, speeds, dashes),
                color=colour,
                linewidth=2.8 if family == OURS else 1.8,
                marker="o",
                markevery=[-1],
                label=f"{name}, up to {highest[family]:.3f}",
            )
        axes.set(yscale="log", xlim=(left, 1.02 * top), ylabel="queries a second, one thread")
        axes.set_xlabel(f"R@{result.k}: how often the nearest neighbour is in the top {result.k}")
        figures.plain_log_ticks(axes.yaxis)
        axes.legend(loc="lower left")
        axes.figure.suptitle(
            f"{result.dataset}: {result.vectors:,} vectors, {result.code_bytes}-byte codes",
            x=0.01,
            horizontalalignment="left",
            fontweight="bold",
        )
        axes.set_title(
            f"Each family's best index and settings. {result.machine}", color=figures.GREY, size=8
        )
