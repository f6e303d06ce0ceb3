"""Comparisons at equal recall."""

import math
from collections.abc import Iterable, Sequence
from statistics import geometric_mean

import numpy as np

from faiss_vlq._benchmark.sweep import Point

Curves = Sequence[Sequence[Point]]  # the timed points of each of several indexes

SHARES = (0.90, 0.95, 0.99)


def frontier(points: Iterable[Point]) -> list[Point]:
    """The timed points that no other beats in both time and recall, fastest first."""
    kept: list[Point] = []
    timed = (point for point in points if not math.isnan(point.microseconds))
    for point in sorted(timed, key=lambda point: (point.microseconds, -point.recall)):
        if not kept or point.recall > kept[-1].recall:
            kept.append(point)
    return kept


def time_at_recall(curves: Curves, recall: float) -> float:
    """Microseconds that the fastest index needs for `recall`; infinite if none reaches it.

    The logarithm of time is interpolated along one index's frontier, never between indexes.
    """
    times = [
        np.interp(recall, [p.recall for p in kept], [math.log(p.microseconds) for p in kept])
        for kept in map(frontier, curves)
        if kept and kept[-1].recall >= recall
    ]
    return math.exp(min(times, default=math.inf))


def speedup(ours: Curves, theirs: Curves) -> float:
    """How many times faster `ours` is; 0 if it falls short of one of the recalls compared.

    This is the geometric mean over SHARES of the highest recall that `theirs` reaches.
    """
    highest = max(point.recall for curve in theirs for point in frontier(curve))
    recalls = [share * highest for share in SHARES]
    ratios = [time_at_recall(theirs, r) / time_at_recall(ours, r) for r in recalls]
    return geometric_mean(ratios) if min(ratios) > 0 else 0.0
