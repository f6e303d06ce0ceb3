"""Finds the settings at which an index crosses given recalls, so that only those are timed."""

from bisect import bisect_left
from collections.abc import Callable, Sequence

from faiss_vlq._benchmark import Point

NPROBES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
ALPHAS = (0.125, 0.25, 0.5, 1.0)


def crossings(measure: Callable[[int], Point], recalls: Sequence[float]) -> list[Point]:
    """For each recall that some nprobe reaches, the first point that does and the one before."""
    points: list[Point] = []
    for nprobe in NPROBES:
        points.append(measure(nprobe))
        stalled = nprobe >= 16 and points[-1].recall - points[-3].recall < 0.001
        if stalled or points[-1].recall >= max(recalls):
            break
    best = [max(point.recall for point in points[: i + 1]) for i in range(len(points))]
    firsts = {bisect_left(best, recall) for recall in recalls if recall <= best[-1]}
    return [points[i] for i in sorted(firsts | {max(i - 1, 0) for i in firsts})]
