"""Families of indexes on one data set, each at its fastest settings for some named recalls."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from faiss_vlq._benchmark.dataset import Dataset
from faiss_vlq._benchmark.markdown import markdown_table
from faiss_vlq._recall import Measure
from faiss_vlq._sweep.searcher import Searcher
from faiss_vlq._sweep.sweep import ROUNDS, Point, Sweep, retimed, time_at_recall
from faiss_vlq._sweep.timing import Timer, machine

OURS = "VLQ"  # how the names of this project's families begin
_ROUND_RECALLS = (0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
_ENOUGH = 0.99  # looking for a higher recall than this takes long and tells little

Pairs = Sequence[tuple[str, str]]  # a family of ours, and the peer that it is set against


@dataclass
class Entry:
    family: str
    factory: str
    bytes_per_vector: float  # of the index file, so with ids and trained tables
    highest_recall: float
    points: list[Point]  # those next to the named recalls


@dataclass
class Comparison:
    dataset: str
    vectors: int
    d: int
    queries: int
    metric: str
    k: int
    measure: str
    recalls: Sequence[float]
    machine: str
    indexes: list[Entry]

    @property
    def families(self) -> list[str]:
        return list(dict.fromkeys(entry.family for entry in self.indexes))

    def time(self, family: str, recall: float) -> float:
        """The microseconds of the family's fastest index; infinite if none reaches `recall`."""
        return min(time_at_recall(e.points, recall) for e in self.indexes if e.family == family)

    def speedup(self, ours: str, peer: str, recall: float) -> float | None:
        times = self.time(peer, recall), self.time(ours, recall)
        return times[0] / times[1] if max(times) < math.inf else None

    def table(self, pairs: Pairs | None = None) -> str:
        """Each index's times, and below them the ratios of `pairs`: by default, to each peer."""
        rows = []
        for entry in self.indexes:
            times = (time_at_recall(entry.points, recall) for recall in self.recalls)
            highest = entry.highest_recall
            rows.append(
                [
                    *(entry.family, f"`{entry.factory}`", f"{entry.bytes_per_vector:.1f}"),
                    f"{highest:.3f}" if highest < _ENOUGH else f"≥ {_ENOUGH}",
                    *(f"{time:.1f}" if time < math.inf else "-" for time in times),
                ]
            )
        if pairs is None:
            pairs = self._against_each_peer()
        for ours, peer in pairs:
            ratios = (self.speedup(ours, peer, recall) for recall in self.recalls)
            cells = (f"**{ratio:.2f}x**" if ratio else "-" for ratio in ratios)
            rows.append([f"**{ours}**", f"**against {peer}**", "", "", *cells])
        header = [self.dataset, "index", "bytes", f"highest {self.measure}"]
        return markdown_table([*header, *(f"µs at {r:g}" for r in self.recalls)], rows, 2)

    def as_json(self) -> dict[str, Any]:
        speedups = {
            peer: {f"{recall:g}": self.speedup(ours, peer, recall) for recall in self.recalls}
            for ours, peer in self._against_each_peer()
        }
        return {**dataclasses.asdict(self), "speedup": speedups}

    def _against_each_peer(self) -> Pairs:
        return [(OURS, family) for family in self.families if not family.startswith(OURS)]


def compare(
    data: Dataset,
    families: Mapping[str, Sequence[Searcher]],
    measure: Measure,
    recalls: Sequence[float] | None = None,
    timers: Sequence[Timer] = (Timer(),),
    rounds: int = ROUNDS,
) -> list[Comparison]:
    """One result for each timer, all with the settings that are fastest under the first.

    `recalls` defaults to the five highest round ones that some peer reaches.
    """
    score = partial(measure, truth=data.neighbours)
    sweeps = {
        Sweep(searcher, data.queries, measure.k, score, timers[0]): family
        for family, members in families.items()
        for searcher in members
    }
    highest = {sweep: sweep.highest(_ENOUGH).recall for sweep in sweeps}
    if recalls is None:
        reach = max(highest[sweep] for sweep in sweeps if not sweeps[sweep].startswith(OURS))
        recalls = [recall for recall in _ROUND_RECALLS if recall <= reach][-5:]
    recalls = sorted(set(recalls))
    chosen = {}
    for sweep in sweeps:
        points = [point for recall in recalls for point in sweep.near(recall)]
        chosen[sweep] = [point for i, point in enumerate(points) if point not in points[:i]]

    n = len(data.base)
    sizes = {sweep: sweep.searcher.stored_bytes() / n for sweep in sweeps}
    facts = data.name, n, data.d, len(data.query), data.metric, measure.k, str(measure)
    return [
        Comparison(
            *facts,
            recalls,
            machine(),
            [
                Entry(sweeps[sweep], sweep.searcher.name, sizes[sweep], highest[sweep], points)
                for sweep, points in retimed(chosen, timer, rounds).items()
            ],
        )
        for timer in timers
    ]
