"""Measuring a newly trained index, to choose its second code and its search settings.

This comes right after training, so shards and a single build get the same. No choice depends on a
time, which keeps it repeatable.
"""

from collections.abc import Callable

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._jobs.build.plan import BuildPlan
from faiss_vlq._jobs.ids import labels
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Ids, Measure, Validation
from faiss_vlq._sweep import FaissSearcher, Sweep, Timer
from faiss_vlq._vector_files import Source

_MEASURE = Measure(10, 10)
_QUERIES = 500
_ROWS_A_REGION, _FEWEST_ROWS = 2, 20_000  # of the sample that is indexed
# Each query's nearest rows, which join the sample. A lone short code mistakes more for the best.
_RIVALS, _RIVALS_OF_A_SHORT_CODE = 128, 1000
_ALPHA = 0.5  # the lower it is, the more a sample's thin regions flatter their ranking
_FEWEST_PROBES = 8
_K_FACTORS = (4, 16, 64, 256, 1024)
_HALVINGS = 7
# These two are for a recall up to 0.95. Nearer 1, they shrink to fit into what is left.
_ALLOWANCE = 0.01  # a sample is a little easier to search than the whole
_HEADROOM = 0.015  # the last of the recall that a code allows takes very long to find


def trained_and_measured(
    plan: BuildPlan, place: Callable[[faiss.Index], faiss.Index], progress: Progress
) -> tuple[faiss.Index, Measurement]:
    """A trained, empty index on the CPU. `place` moves an index to where it is to be trained."""
    progress.say(f"finding the true neighbours of some vectors, to measure {_MEASURE}")
    has_second_code = getattr(layers.innermost(plan.index), "sq_bits", 0) > 0
    is_sampled = plan.base.n > _FEWEST_ROWS
    rivals = _RIVALS_OF_A_SHORT_CODE if is_sampled and not has_second_code else _RIVALS
    validation = Validation(plan.base, plan.queries, plan.metric, _MEASURE, _QUERIES, rivals)
    x = validation.training_set(plan.learn, plan.train_size)

    longer_codes = list(plan.longer_codes)
    while True:
        index = place(plan.index)
        plan.train(index, progress, x, validation.training_queries)
        sample = _Sample(layers.to_cpu(index), plan.base, validation, plan.recall)
        if not longer_codes or sample.code_suffices():
            break
        plan.create(None, longer_codes.pop(0))
        progress.say(
            f"that code is too short: {_MEASURE} is at most {sample.highest:.3f} on {sample}; "
            f"{plan.summary}"
        )

    measurement = sample.settle(progress)
    sample.index.reset()
    return sample.index, measurement


class _Sample:
    """An index of random rows, which shape the regions, and of each query's nearest rows.

    Those compete as they will in the whole index. `recall` is the one asked for, if any was.
    """

    def __init__(
        self, index: faiss.Index, base: Source, validation: Validation, recall: float | None
    ) -> None:
        self.index, self._validation, self._recall = index, validation, recall
        self._ivf, self._base_size = layers.innermost(index), base.n
        self._nlist = getattr(self._ivf, "nlist", 0)
        shrink = min((1 - (recall or 0)) / 0.05, 1)
        self._goal = recall + shrink * _ALLOWANCE if recall else 1.0
        self._headroom = shrink * _HEADROOM
        self._rows = self._add_rows(base)
        self._widen()
        self.highest, self._assured = self._mean_recall(), self._assured_recall()

    def __str__(self) -> str:
        """What its figures were measured on."""
        if len(self._rows) + len(self._validation.copies) >= self._base_size:
            return str(self._validation)
        return f"{self._validation}, among their neighbours and a sample ({len(self._rows):,} rows)"

    def code_suffices(self) -> bool:
        assert self._recall
        if self._assured < self._goal + self._headroom:
            return False
        # A search for a target loses some neighbours too, and the two losses add up.
        is_blameless = 1 - self.highest <= (1 - self._recall) / 4
        with layers.overriding(self.index, target_recall=self._recall):
            return is_blameless or self._mean_recall() >= self._recall

    def settle(self, progress: Progress) -> Measurement:
        """Sets the least fixed effort that will do, and then the target."""
        if self._nlist:
            self._narrow(min(self._goal, self._assured - self._headroom))
        chosen = [f"{name} {value:g}" for name, value in layers.parameters(self.index).items()]
        recall = self._mean_recall()
        prefix = f"chose {' and '.join(chosen)}: " if chosen else ""
        progress.say(f"{prefix}{_MEASURE} is {recall:.3f} on {self}")
        if self._recall and layers.is_vlq(self.index):
            layers.set_parameters(self.index, target_recall=self._recall)
            recall = self._mean_recall()
            progress.say(
                f"saved target_recall {self._recall:g}, which searches use unless nprobe or alpha "
                f"is set: {_MEASURE} is {recall:.3f} on the same"
            )
        elif not self._recall:
            progress.say(f"these codes allow {self.highest:.3f}; --recall chooses longer ones")
        return Measurement(str(_MEASURE), str(self), recall, self.highest, self._recall)

    def _add_rows(self, base: Source) -> Ids:
        regions = self._nlist * getattr(self._ivf, "nedge", 1)
        size = min(max(_ROWS_A_REGION * regions, _FEWEST_ROWS), base.n)
        random = np.random.default_rng(2).choice(base.n, size, replace=False)
        nearest = self._validation.nearest
        rows = np.setdiff1d(np.append(random, nearest[nearest >= 0]), self._validation.copies)
        for first in range(0, len(rows), base.batch_rows):
            some = rows[first : first + base.batch_rows]
            labels.add(self.index, base.take(some), first + np.arange(len(some)))
        return rows

    def _widen(self) -> None:
        """Has searches scan everything. It raises k_factor if that holds the recall down."""
        if self._nlist:
            layers.set_parameters(self.index, nprobe=self._nlist)
        if layers.is_vlq(self.index):
            layers.set_parameters(self.index, alpha=1)
        owner = layers.owner_of(self.index, "k_factor")
        if owner is None:
            return
        reached = self._assured_recall()
        for k_factor in _K_FACTORS:
            if reached >= self._goal + self._headroom:
                return
            if k_factor <= owner.k_factor:
                continue
            with layers.overriding(self.index, k_factor=k_factor):
                longer = self._assured_recall()
            if longer > reached + self._headroom:
                owner.k_factor, reached = k_factor, longer

    def _narrow(self, goal: float) -> None:
        sweep = Sweep(
            FaissSearcher("", self.index),
            self._validation.queries,
            self._validation.k,
            lambda labels: self._validation.assured_recall(self._as_rows(labels)),
            Timer(thread_count=faiss.omp_get_max_threads()),
        )
        widest = {"nprobe": self._nlist}
        is_vlq = layers.is_vlq(self.index)
        point = sweep.measure(widest | {"alpha": _ALPHA} if is_vlq else widest)
        if point.recall >= goal:
            point = sweep.least("nprobe", _FEWEST_PROBES - 1, point, goal, _HALVINGS)
        elif is_vlq:
            point = sweep.least("alpha", _ALPHA, sweep.measure(widest | {"alpha": 1}), goal, 2)
        sweep.searcher.set(point.parameters)

    def _mean_recall(self) -> float:
        return float(self._validation.recalls(self._search()).mean())

    def _assured_recall(self) -> float:
        return self._validation.assured_recall(self._search())

    def _search(self) -> Ids:
        return self._as_rows(self.index.search(self._validation.queries, self._validation.k)[1])

    def _as_rows(self, labels: Ids) -> Ids:
        return np.where(labels < 0, -1, self._rows[labels])
