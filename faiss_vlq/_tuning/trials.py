"""Building the few candidates that tuning can afford, each in full, and keeping the best."""

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from faiss_vlq._benchmark.recall import Floats
from faiss_vlq._jobs.factory_choice import SMALLEST_COMPRESSED
from faiss_vlq._jobs.plan import BuildPlan
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._tuning.settings import Dial, Setting
from faiss_vlq._tuning.shapes import Shape, Shapes
from faiss_vlq._tuning.validation import Validation
from faiss_vlq._vector_files import Vectors

_BUDGET = 2.5  # default builds; three are promised, and the costs of shapes are estimates
_ROUNDS = 3


@dataclass(frozen=True)
class Trial:
    """An index at one setting."""

    factory: str
    dial: Dial
    setting: Setting

    def apply(self) -> None:
        self.dial.set(self.setting.nprobe, self.setting.alpha)

    def __str__(self) -> str:
        return f"{self.factory}, nprobe {self.setting.nprobe}, alpha {self.setting.alpha:g}"


class Trials:
    """Checks the inputs when it is made, and starts the clock."""

    def __init__(
        self, base: Vectors, learn: Vectors | None, metric: str, code_bytes: int, progress: Progress
    ) -> None:
        self._start = time.process_time()
        self._recipe = partial(
            BuildPlan, base, metric=metric, learn=learn, train_size=None, trained=None
        )
        default = self._recipe(None)
        self.base, self.inputs = default.base, default.inputs
        self._learn, self._progress = default.learn, progress
        if self._learn.n < SMALLEST_COMPRESSED:
            raise ValueError(
                f"{self._learn.name} has {self._learn.n} vectors to learn from; "
                f"give at least {SMALLEST_COMPRESSED}"
            )
        self._shapes = Shapes(self.base.n, self.base.d, code_bytes, self._learn.n)
        self._tried: dict[Shape, float] = {}  # the seconds that each took to build
        self._search_seconds = 0.0

    def best(self, validation: Validation) -> Trial:
        """The fastest that passes or, if none does, the one with the highest recall."""
        best = self._try(self._shapes.pilot(), validation, None)
        if best.setting.recall >= validation.recall:
            shapes = self._shapes.after_pass(_scan_share(best, validation))
        else:
            shapes = self._shapes.after_failure(best.setting.recall, validation.recall)
        for number, shape in enumerate(shapes):
            shortfall = validation.recall - best.setting.recall
            # One more shape may still close a small gap, which matters more than the budget.
            needed = shortfall > 0 and (number == 0 or shortfall < 0.02)
            if shape not in self._tried and (needed or self._affordable(shape)):
                best = self._try(shape, validation, best)
        best.apply()
        return best

    def _affordable(self, shape: Shape) -> bool:
        default_build = sum(self._tried.values()) / sum(tried.cost for tried in self._tried)
        spent = time.process_time() - self._start + self._search_seconds
        return spent + shape.cost * default_build <= _BUDGET * default_build

    def _try(self, shape: Shape, validation: Validation, candidate: Trial | None) -> Trial:
        """Builds `shape`, and returns the better of it and `candidate`."""
        self._progress.say(f"building {shape.factory}")
        start = time.process_time()
        plan = self._recipe(shape.factory)
        plan.index.train(self._training_set(plan.train_size, validation))
        with self._progress.counting("added", 0, self.base.n) as update:
            for _, batch in self.base.batches(range(self.base.n)):
                plan.index.add(batch)
                update(plan.index.ntotal)
        built = time.process_time()
        self._tried[shape] = built - start

        dial = Dial(plan.index, validation)
        own = [Trial(shape.factory, dial, setting) for setting in dial.contenders()]
        field = [*own, candidate] if candidate else own
        if own[0].setting.recall < validation.recall:
            self._progress.say(f"  R@{validation.k} stops at {own[0].setting.recall:.3f}")
            winner = max(field, key=lambda trial: trial.setting.recall)
        else:
            times = _race(
                [trial for trial in field if trial.setting.recall >= validation.recall], validation
            )
            winner, fastest = min(times, key=times.__getitem__), min(own, key=times.__getitem__)
            self._progress.say(f"  {fastest}: {times[fastest]:.1f} us a query")
        self._search_seconds = time.process_time() - built
        return winner

    def _training_set(self, size: int, validation: Validation) -> Floats:
        learn = self._learn
        held_out = validation.held_out if learn is self.base else validation.held_out[:0]
        if not len(held_out):
            return learn.sample(size)
        count = min(size + len(held_out), learn.n)
        rows = np.random.default_rng(1).choice(learn.n, count, replace=False)
        return learn.take(np.sort(rows[~np.isin(rows, held_out)][:size]))


def _race(trials: list[Trial], validation: Validation) -> dict[Trial, float]:
    """Times in rounds, so that a slow spell of the machine cannot favour one."""
    times = dict.fromkeys(trials, math.inf)
    for _ in range(_ROUNDS):
        for trial in trials:
            trial.apply()
            times[trial] = min(times[trial], validation.microseconds(trial.dial.index))
    return times


def _scan_share(trial: Trial, validation: Validation) -> float:
    """How much of a query's time the least possible search would save."""
    least = Trial(trial.factory, trial.dial, Setting(1, 0.001, trial.setting.hits))
    times = _race([trial, least], validation)
    return 1 - times[least] / max(times[trial], 1e-9)
