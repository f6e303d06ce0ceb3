"""Plots of speed against recall. Importing this module needs matplotlib."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from faiss_vlq._atomic import replacing
from faiss_vlq._benchmark.comparison import OURS, Comparison

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, SKY, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, RED, PINK = "#e69f00", "#d55e00", "#cc79a7"
GREY = "#666666"

_STYLE = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9.5,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 4,
}


@contextmanager
def figure(
    path: Path, width: float, height: float, columns: int = 1, rows: int = 1
) -> Iterator[Any]:
    """Yields the axes of a new figure, sized in inches, and then saves it as a PNG file."""
    with matplotlib.style.context(_STYLE):
        canvas = Figure((width, height), dpi=120)
        yield canvas.subplots(rows, columns)
        with replacing(path) as file:
            canvas.savefig(file, format="png")


def draw(axes: Any, result: Comparison) -> None:
    """One line for each family, through the speed of its fastest index at each named recall."""
    ours = [family for family in result.families if family.startswith(OURS)]
    theirs = [family for family in result.families if family not in ours]
    for families, colours in (ours, (BLUE, SKY, "black")), (theirs, (ORANGE, RED, GREEN, PINK)):
        for family, colour in zip(families, cycle(colours)):
            times = [result.time(family, recall) for recall in result.recalls]
            speeds = [1e6 / time if time < math.inf else math.nan for time in times]
            line = "o-" if family in ours else "s--"
            size = min(e.bytes_per_vector for e in result.indexes if e.family == family)
            label = f"{family}, {size:,.0f} bytes a vector"
            axes.plot(result.recalls, speeds, line, color=colour, label=label)
    axes.set(xticks=result.recalls, xlabel=result.measure, ylabel="queries a second, one thread")
    axes.set(title=f"{result.dataset}: {result.vectors:,} × {result.d}")
    axes.set_ylim(0, axes.get_ylim()[1] * (1 + 0.04 * len(result.families)))  # room for the legend
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(fontsize=8, loc="upper right", ncols=2)
