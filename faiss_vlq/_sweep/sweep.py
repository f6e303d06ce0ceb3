"""Finding an index's fastest search parameters for a recall."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from faiss_vlq._recall import Floats, Ids
from faiss_vlq._sweep.searcher import Parameters, Searcher
from faiss_vlq._sweep.timing import Timer

_PLATEAU = 0.002  # of recall: when doubling nprobe adds less, the codes are the limit
_NOISE = 1.08  # times that differ by a smaller ratio may be equal
_FINALISTS = 2
ROUNDS = 3

Place = tuple[int, ...]  # a position along each parameter of a searcher's grid


@dataclass(frozen=True)
class Point:
    parameters: Parameters
    recall: float
    microseconds: float  # a query


def nprobes(nlist: int) -> list[int]:
    """1, 2, 3, 4, 6, 8, 12, ... and last of all nlist."""
    steps = (2**power * half // 2 for power in itertools.count(1) for half in (2, 3))
    return [*itertools.takewhile(lambda n: n < nlist, itertools.chain([1], steps)), nlist]


def time_at_recall(points: Iterable[Point], recall: float) -> float:
    """The microseconds that one index needs for `recall`; infinite if it falls short.

    The logarithm of time is interpolated between the points that no other beats in both respects.
    """
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.microseconds, -point.recall)):
        if not kept or point.recall > kept[-1].recall:
            kept.append(point)
    if not kept or kept[-1].recall < recall:
        return math.inf
    times = [math.log(point.microseconds) for point in kept]
    return math.exp(np.interp(recall, [point.recall for point in kept], times))


class Sweep:
    """Searches `queries` under one setting after another. `score` gives their results' recall."""

    def __init__(
        self,
        searcher: Searcher,
        queries: Floats,
        k: int,
        score: Callable[[Ids], float],
        timer: Timer,
    ) -> None:
        self.searcher, self.timer = searcher, timer
        self._queries, self._k, self._score = queries, k, score
        self._nprobes = nprobes(searcher.nlist)
        self._points: dict[tuple[Place, int], Point] = {}
        self._top = tuple(len(values) - 1 for values in searcher.grid.values())
        self._last_best = tuple(position // 2 for position in self._top)

    def measure(self, parameters: Parameters, timer: Timer | None = None) -> Point:
        self.searcher.set(parameters)
        found, microseconds = (timer or self.timer).search(self.searcher, self._queries, self._k)
        return Point(parameters, self._score(found), microseconds)

    def least(self, name: str, low: float, passing: Point, recall: float, halvings: int) -> Point:
        """Lowers one parameter of a point towards `low`, as far as `recall` allows.

        It goes by recall alone and not by time, so it always gives the same answer.
        """
        for _ in range(halvings):
            high = passing.parameters[name]
            middle = math.sqrt(low * high)
            middle = round(middle) if name == "nprobe" else float(f"{middle:.3g}")
            if not low < middle < high:
                break
            point = self.measure({**passing.parameters, name: middle})
            if point.recall >= recall:
                passing = point
            else:
                low = middle
        return passing

    def highest(self, enough: float) -> Point:
        """With all else at its most, doubles nprobe until recall is level, or `enough`."""
        curve: list[Point] = []
        for step in [*range(1, len(self._nprobes) - 1, 2), len(self._nprobes) - 1]:
            curve.append(last := self._point(self._top, step))
            least_gain = min(_PLATEAU, (enough - last.recall) / 2)
            # Near 0, as under a strict filter, a recall that is level may not have begun to rise.
            begun = self._nprobes[step] >= (16 if last.recall > 0.2 else 256)
            level = begun and last.recall - curve[-2].recall < least_gain
            if level or last.recall >= enough:
                break
        return max(curve, key=lambda point: point.recall)

    def near(self, recall: float) -> list[Point]:
        """The points just below and just above `recall`, at the grid's fastest places for it.

        Time changes smoothly over the grid, so this tries only the places next to fast ones.
        """
        reaching = self.highest(recall)
        if reaching.recall < recall:
            return []
        start = self._nprobes.index(int(reaching.parameters["nprobe"]))
        steps: dict[Place, int] = {}
        times: dict[Place, float] = {}

        def visit(place: Place, start: int) -> None:
            if place not in times:
                limit = _NOISE * min(times.values(), default=math.inf)
                steps[place] = self._first_step(place, recall, start, limit)
                times[place] = time_at_recall(self._around(place, steps[place]), recall)

        visit(self._top, start)
        visit(self._last_best, steps[self._top])
        expanded: set[Place] = set()
        while waiting := sorted(times.keys() - expanded, key=times.__getitem__):
            if times[waiting[0]] > _NOISE * min(times.values()):
                break
            expanded.add(waiting[0])
            for place in self._next_to(waiting[0]):
                visit(place, steps[waiting[0]])
        best = sorted(filter(lambda place: times[place] < math.inf, times), key=times.__getitem__)
        self._last_best = best[0]
        return [point for place in best[:_FINALISTS] for point in self._around(place, steps[place])]

    def _first_step(self, place: Place, recall: float, step: int, limit: float) -> int:
        """The least nprobe that reaches `recall`, or one that fails and takes over `limit` µs."""
        while (point := self._point(place, step)).recall < recall:
            if point.microseconds > limit or step == len(self._nprobes) - 1:
                return step
            step += 1
        while step and self._point(place, step - 1).recall >= recall:
            step -= 1
        return step

    def _around(self, place: Place, step: int) -> list[Point]:
        return [
            self._points[key] for key in ((place, step - 1), (place, step)) if key in self._points
        ]

    def _next_to(self, place: Place) -> Iterator[Place]:
        for axis, change in itertools.product(range(len(place)), (-1, 1)):
            if 0 <= place[axis] + change <= self._top[axis]:
                yield (*place[:axis], place[axis] + change, *place[axis + 1 :])

    def _point(self, place: Place, step: int) -> Point:
        if (place, step) not in self._points:
            grid = zip(self.searcher.grid.items(), place, strict=True)
            others = {name: values[position] for (name, values), position in grid}
            self._points[place, step] = self.measure({"nprobe": self._nprobes[step], **others})
        return self._points[place, step]


def retimed(
    points: Mapping[Sweep, Sequence[Point]], timer: Timer | None = None, rounds: int = ROUNDS
) -> dict[Sweep, list[Point]]:
    """The least of several times, taken in rounds so that a slow spell cannot favour one index."""
    result = {
        sweep: [dataclasses.replace(point, microseconds=math.inf) for point in own]
        for sweep, own in points.items()
    }
    for _, (sweep, own) in itertools.product(range(rounds), result.items()):
        for number, point in enumerate(own):
            again = sweep.measure(point.parameters, timer)
            own[number] = min(point, again, key=lambda point: point.microseconds)
    return result
