"""The second code and the search settings that give embeddings their recall.

They are measured right after training, so shards and a single build get the same. Nothing is timed,
which keeps them repeatable.
"""

import bisect
import warnings
from collections.abc import Callable

import faiss
import numpy as np

from faiss_vlq._index import layers
from faiss_vlq._jobs.build.plan import SECOND_CODE_BITS, BuildPlan
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Ids, Measure, Validation
from faiss_vlq._vector_files import Source

_MEASURE, _RECALL = Measure(10, 10), 0.9
_GOAL = _RECALL + 0.01  # a sample is a little easier to search than the whole
_HEADROOM = 0.015  # the last of the recall that a code allows takes very long to find
_QUERIES, _NEIGHBOURS = 500, 100
_ROWS_A_REGION, _FEWEST_ROWS = 2, 20_000
_ALPHA = 0.5  # the lower it is, the more a sample's thin regions flatter their ranking
_FEWEST_PROBES = 8
_LONG_K_FACTOR = 1024

Setting = tuple[int, float]  # nprobe and alpha


def trained_for_recall(
    plan: BuildPlan, place: Callable[[faiss.Index], faiss.Index], progress: Progress
) -> faiss.Index:
    """A trained, empty index on the CPU. `place` moves an index to where it is to be trained."""
    progress.say(f"finding the true neighbours of some vectors, to measure {_MEASURE}")
    validation = Validation(plan.base, None, plan.metric, _MEASURE, _QUERIES, _NEIGHBOURS)
    for sq_bits in SECOND_CODE_BITS:
        if sq_bits != SECOND_CODE_BITS[0]:
            plan.create(None, sq_bits)
            progress.say(f"that code is too short; {plan.summary}")
        index = place(plan.index)
        plan.train(index, progress, validation.training_set(plan.learn, plan.train_size))
        index = layers.to_cpu(index)
        _add_sample(index, plan.base, validation)
        highest = _highest_recall(index, validation)
        if highest >= _GOAL + _HEADROOM:
            break

    goal = _GOAL if highest >= _GOAL else highest - _HEADROOM
    nprobe, alpha = setting = _least_setting(index, validation, goal)
    recall = validation.recalls(_search(index, validation, setting)).mean()  # and leaves it set
    progress.say(
        f"chose nprobe {nprobe} and alpha {alpha:g}: {_MEASURE} is {recall:.3f} on "
        f"{len(validation.queries)} vectors that it was not trained on"
    )
    if recall < _RECALL:
        warnings.warn(
            f"{_MEASURE} is only {recall:.3f}; for more, these vectors need a factory string "
            "that ends in ,RFlat",
            stacklevel=2,
        )
    index.reset()
    return index


def _add_sample(index: faiss.Index, base: Source, validation: Validation) -> None:
    """Random vectors shape the regions, and the queries' neighbours compete as in the whole."""
    ivf = layers.innermost(index)
    size = min(max(_ROWS_A_REGION * ivf.nlist * ivf.nedge, _FEWEST_ROWS), base.n)
    random = np.random.default_rng(2).choice(base.n, size, replace=False)
    rows = np.union1d(random, validation.nearest).astype(np.int64)
    for first in range(0, len(rows), base.batch_rows):
        some = rows[first : first + base.batch_rows]
        index.add_with_ids(base.take(some), some)


def _highest_recall(index: faiss.Index, validation: Validation) -> float:
    """With all regions scanned. It raises k_factor if that holds the recall down."""
    ivf = layers.innermost(index)
    widest, usual = (ivf.nlist, 1.0), ivf.k_factor
    highest = validation.assured_recall(_search(index, validation, widest))
    if highest < _GOAL + _HEADROOM:
        ivf.k_factor = _LONG_K_FACTOR
        longer = validation.assured_recall(_search(index, validation, widest))
        if longer > highest + _HEADROOM:
            return longer
        ivf.k_factor = usual
    return highest


def _least_setting(index: faiss.Index, validation: Validation, goal: float) -> Setting:
    nlist = layers.innermost(index).nlist
    counts = np.unique(np.geomspace(min(_FEWEST_PROBES, nlist), nlist, 32).round())
    settings = [(int(nprobe), _ALPHA) for nprobe in counts]
    settings += [(nlist, alpha) for alpha in (0.7, 1.0)]

    def assured(setting: Setting) -> float:
        return validation.assured_recall(_search(index, validation, setting))

    return settings[bisect.bisect_left(settings, goal, hi=len(settings) - 1, key=assured)]


def _search(index: faiss.Index, validation: Validation, setting: Setting) -> Ids:
    ivf = layers.innermost(index)
    ivf.nprobe, ivf.alpha = setting
    return np.asarray(index.search(validation.queries, validation.k)[1])
