"""One look for every plot. Importing this module needs matplotlib."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from faiss_vlq._atomic import replacing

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
    shared: dict[str, Any] = {"sharex": "col", "sharey": "row"} if rows > 1 else {}
    with matplotlib.style.context(_STYLE):
        canvas = Figure((width, height), dpi=120)
        yield canvas.subplots(rows, columns, **shared)
        with replacing(path) as file:
            canvas.savefig(file, format="png")


def plain_log_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    """Labels a logarithmic axis 1,000, 2,000, 5,000, and not in powers of ten."""
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axis.set_minor_formatter(NullFormatter())
