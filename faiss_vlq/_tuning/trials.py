"""Finding a candidate's best setting, and the better of two candidates."""

import time
from dataclasses import dataclass

import faiss
import numpy as np

from faiss_vlq._index.layers import innermost
from faiss_vlq._jobs.ids import labels
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Validation
from faiss_vlq._sweep import FaissSearcher, Point, Sweep, Timer, retimed
from faiss_vlq._vector_files import Source

_TIMER = Timer(clock=time.thread_time)  # so that other programs hardly sway the choice
_HALVINGS = 4  # of the gap between two values of alpha


@dataclass(frozen=True)
class Trial:
    """An index at one setting. The point's recall is what unseen queries are assured of."""

    index: faiss.Index
    sweep: Sweep
    point: Point

    @property
    def factory(self) -> str:
        return self.sweep.searcher.name

    def __str__(self) -> str:
        settings = (f"{name} {value:g}" for name, value in self.point.parameters.items())
        return ", ".join([self.factory, *settings])


def link_for_trial(index: faiss.Index, links: int, base: Source, validation: Validation) -> None:
    """Rows that stand in for queries get no links, which would give their answers away."""
    rows = np.sort(validation.held_out)
    if len(rows):
        index.remove_ids(rows)
    innermost(index).make_links(links)
    if len(rows):
        labels.add(index, base.take(rows), rows)


def try_index(
    factory: str, index: faiss.Index, validation: Validation, recall: float, progress: Progress
) -> Trial:
    """Its fastest setting for `recall`, or else the one with the highest recall."""
    searcher = FaissSearcher(factory, index)
    sweep = Sweep(searcher, validation.queries, validation.k, validation.assured_recall, _TIMER)
    # The sweep's steps are coarse, so a point that passes may scan more than it needs to.
    passing = [
        sweep.least("alpha", point.parameters["alpha"] / 2, point, recall, _HALVINGS)
        for point in sweep.near(recall)
        if point.recall >= recall
    ]
    if not passing:
        trial = Trial(index, sweep, sweep.highest(recall))
        progress.say(
            f"  {validation.measure} is assured only up to {trial.point.recall:.3f} on {validation}"
        )
        return trial
    trial = Trial(index, sweep, min(passing, key=lambda point: point.microseconds))
    progress.say(f"  {trial}: {trial.point.microseconds:.1f} µs a query")
    return trial


def better(one: Trial, other: Trial, recall: float) -> Trial:
    """The faster if both reach `recall`, and otherwise the one that comes closer."""
    if min(one.point.recall, other.point.recall) < recall:
        return max(one, other, key=lambda trial: trial.point.recall)
    points = retimed({one.sweep: [one.point], other.sweep: [other.point]})
    return min(one, other, key=lambda trial: points[trial.sweep][0].microseconds)
