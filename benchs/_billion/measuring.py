"""Recall against time for one index, which is all that fits in memory."""

import math
import statistics
import sys
import time
from dataclasses import asdict, replace
from functools import partial

import _common
import faiss
import numpy as np

from _billion.run import Run, locked, write_json
from faiss_vlq._benchmark import FaissSearcher, Point, Sweep, Timer, machine
from faiss_vlq._index.layers import innermost, is_vlq
from faiss_vlq._index_file import notes
from faiss_vlq._recall import Floats, Ids
from faiss_vlq._recall.measure import Measure
from faiss_vlq._training.threads import slices

RANKS = (1, 10, 100)
# Of the highest recall: where the best settings are sought.
SHARES = (0.4, 0.6, 0.7, 0.8, 0.9, 0.95)
RUNS = 3
PAPERS_SETTINGS = {"nprobe": 64, "alpha": 0.25}
PROBES_IN_A_CALL = 128_000


class SlicingSearcher(FaissSearcher):
    """FastScan makes the tables of all a call's probes at once: gigabytes at a high nprobe."""

    def search(self, queries: Floats, k: int) -> Ids:
        step, search = PROBES_IN_A_CALL // innermost(self.index).nprobe, super().search
        return np.vstack([search(queries[part], k) for part in slices(len(queries), step)])


def recall(found: Ids, truth: Ids, rank: int) -> float:
    """A row that ties with the nearest counts as the nearest."""
    return float(Measure(1, rank).by_query(found, truth).mean())


def measure(run: Run, key: str) -> None:
    files = run.files(key)
    with locked(files.results):
        if files.results.exists():
            return
        for path in map(run.truth, range(run.part_count)):
            if not path.exists():
                raise ValueError(f"{path} is missing; building any index makes it again")
        print(f"{key}: measuring", file=sys.stderr)
        truth, queries = run.nearest_so_far().rows(), np.array(run.vectors("query"), np.float32)
        mapped_seconds = None
        if "VLQ" in key:
            mapped_seconds = _common.timed(notes.load, files.merged, faiss.IO_FLAG_MMAP)[1]
        index, open_seconds = _common.timed(notes.load, files.merged)
        searcher, timer = SlicingSearcher(key, index), Timer(clock=time.process_time)
        sweeps = {
            rank: Sweep(searcher, queries, rank, partial(recall, truth=truth, rank=rank), timer)
            for rank in RANKS
        }
        curves = {rank: list(map(asdict, _frontier(sweep))) for rank, sweep in sweeps.items()}

        settings = {name: values[-1] for name, values in searcher.grid.items()}
        settings |= {name: value for name, value in PAPERS_SETTINGS.items() if name in settings}
        settings["nprobe"] = min(PAPERS_SETTINGS["nprobe"], searcher.nlist)
        [fixed] = _median_times(sweeps[RANKS[-1]], [sweeps[RANKS[-1]].measure(settings)])
        found = searcher.search(queries, RANKS[-1])
        results = {
            "key": key,
            "is_vlq": is_vlq(index),
            "machine": machine(),
            "bytes": files.merged.stat().st_size,
            "open": open_seconds,
            "map": mapped_seconds,
            "peak": _common.peak_gigabytes(),
            "curves": curves,
            "fixed": asdict(fixed) | {"recalls": [recall(found, truth, rank) for rank in RANKS]},
        }
        write_json(files.results, results)


def _frontier(sweep: Sweep) -> list[Point]:
    """The fastest settings all over the index's range, as its peer's range may not be known yet."""
    highest = sweep.highest(1)
    points = [point for share in SHARES for point in sweep.near(share * highest.recall)]
    kept, best = [], -math.inf
    for point in sorted([*points, highest], key=lambda point: point.microseconds):
        if point.recall > best:
            kept.append(point)
            best = point.recall
    return _median_times(sweep, kept)


def _median_times(sweep: Sweep, points: list[Point]) -> list[Point]:
    """Of new runs, as the times by which the points were chosen are the lucky ones."""
    runs = [[sweep.measure(point.parameters).microseconds for point in points] for _ in range(RUNS)]
    medians = map(statistics.median, zip(*runs, strict=True))
    return [replace(point, microseconds=us) for point, us in zip(points, medians, strict=True)]
