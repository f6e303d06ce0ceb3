"""The nprobe and alpha at which one index just reaches the recall."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import faiss
import numpy as np

from faiss_vlq._benchmark.sweep import graph_parameters
from faiss_vlq._tuning.validation import Hits, Validation

_PLATEAU = 0.002  # of recall: when doubling nprobe adds less, the codes are the limit
_PRECISION = 1.05  # the ratio to which nprobe and alpha are narrowed down
_WIDENING = 1.4  # from one nprobe that is tried with pruning to the next
_WORTHWHILE = 0.9  # a wider probe costs time, so it must cut the regions scanned to this share


@dataclass(frozen=True, eq=False)
class Setting:
    nprobe: int
    alpha: float
    hits: Hits

    @property
    def recall(self) -> float:
        return float(self.hits.mean())

    @property
    def effort(self) -> float:
        """The regions scanned, in cells."""
        return self.nprobe * self.alpha


class Dial:
    """An index, and the search for its settings."""

    def __init__(self, index: faiss.Index, validation: Validation) -> None:
        self.index, self._validation = index, validation
        self._ivf = faiss.downcast_index(faiss.extract_index_ivf(index))

    def set(self, nprobe: int, alpha: float) -> None:
        self._ivf.nprobe, self._ivf.alpha = nprobe, alpha
        for name, value in graph_parameters(self.index, nprobe).items():
            faiss.ParameterSpace().set_index_parameter(self.index, name, value)

    def contenders(self) -> list[Setting]:
        """Settings that just pass, one of which is the fastest; or else the highest recall.

        They lie on a curve. It starts at the fewest cells that will do, and from there more cells
        need fewer regions.
        """
        first = self._fewest_cells()
        if not self._passes(first):
            return [first]
        curve = [self._least_alpha(first)]
        while (last := curve[-1]).nprobe < self._ivf.nlist:
            nprobe = min(math.ceil(last.nprobe * _WIDENING), self._ivf.nlist)
            wider = self._scored(nprobe, _WORTHWHILE * last.effort / nprobe)
            if not self._passes(wider) or wider.effort * self._ivf.nedge < 1:
                break
            curve.append(self._least_alpha(wider))
        return curve

    def _passes(self, setting: Setting) -> bool:
        return setting.recall >= self._validation.recall

    def _scored(self, nprobe: int, alpha: float) -> Setting:
        alpha = float(f"{alpha:.3g}")
        self.set(nprobe, alpha)
        return Setting(nprobe, alpha, self._validation.hits(self.index))

    def _between(self, failing: Setting, passing: Setting, nprobe: int, alpha: float) -> Setting:
        """Scores a setting that scans more than `failing` does, and less than `passing`.

        A query that both answer is answered in between, and one that neither does hardly ever is.
        So only the few on which they differ are searched.
        """
        alpha = float(f"{alpha:.3g}")
        self.set(nprobe, alpha)
        hits, open_rows = failing.hits & passing.hits, np.flatnonzero(failing.hits ^ passing.hits)
        hits[open_rows] = self._validation.hits(self.index, rows=open_rows)
        return Setting(nprobe, alpha, hits)

    def _fewest_cells(self) -> Setting:
        curve = [self._scored(1, 1)]
        while not self._passes(last := curve[-1]):
            least_gain = min(_PLATEAU, (self._validation.recall - last.recall) / 2)
            level = last.nprobe >= 16 and last.recall - curve[-2].recall < least_gain
            if level or last.nprobe == self._ivf.nlist:
                return max(curve, key=lambda setting: setting.recall)
            curve.append(self._scored(min(2 * last.nprobe, self._ivf.nlist), 1))

        def middle(low: Setting, high: Setting) -> tuple[int, float] | None:
            close = high.nprobe <= max(low.nprobe + 1, low.nprobe * _PRECISION)
            return None if close else ((low.nprobe + high.nprobe) // 2, 1)

        return self._bisect(curve[-2], curve[-1], middle) if len(curve) > 1 else curve[0]

    def _least_alpha(self, passing: Setting) -> Setting:
        def middle(low: Setting, high: Setting) -> tuple[int, float] | None:
            one_region = 1 / (high.nprobe * self._ivf.nedge)
            close = high.alpha <= max(low.alpha + one_region, low.alpha * _PRECISION)
            return None if close else (high.nprobe, (low.alpha + high.alpha) / 2)

        nothing = Setting(passing.nprobe, 0, np.zeros_like(passing.hits))
        return self._bisect(nothing, passing, middle)

    def _bisect(
        self,
        failing: Setting,
        passing: Setting,
        middle: Callable[[Setting, Setting], tuple[int, float] | None],
    ) -> Setting:
        while parameters := middle(failing, passing):
            tried = self._between(failing, passing, *parameters)
            failing, passing = (failing, tried) if self._passes(tried) else (tried, passing)
        return passing
