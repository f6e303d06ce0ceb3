"""Choosing the factory string and the search parameters for a recall."""

import math
import numbers
import warnings
from dataclasses import replace
from pathlib import Path

import faiss

from faiss_vlq._index.layers import innermost
from faiss_vlq._jobs.build.factory_choice import SMALLEST_COMPRESSED
from faiss_vlq._jobs.build.job import build_in_memory, complete
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.build.plan import BuildPlan, check_recall
from faiss_vlq._jobs.ids.unique import check_ids
from faiss_vlq._jobs.measurement import Measurement
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._recall import Measure, Validation
from faiss_vlq._tuning.advice import out_of_reach
from faiss_vlq._tuning.candidates import Candidates
from faiss_vlq._tuning.trials import Trial, better, link_for_trial, try_index
from faiss_vlq._vector_files import IdKind, IdList, StrPath, Vectors

_FEWEST_VECTORS = 2 * SMALLEST_COMPRESSED  # some are held out of training
_TOLERANCE = 0.02  # of recall, between the validation queries and others like them


def tune(
    base: Vectors,
    output: StrPath | None = None,
    *,
    recall: float,
    at: int,
    code_bytes: int,
    neighbours: int = 1,
    queries: Vectors | None = None,
    learn: Vectors | None = None,
    metric: str | None = None,
    column: str | None = None,
    id_column: str | None = None,
    ids: IdList | None = None,
    id_type: IdKind | None = None,
    force: bool = False,
    verbose: bool = False,
) -> faiss.Index:
    """The fastest of a few indexes of `base` that reach `recall`, with its search parameters set.

    Recall is the share of a query's true `neighbours` among its first `at` results: R@`at` by
    default, and 10-recall@10 if both are 10. `base`, `queries` and `learn` are arrays or vector
    files. The model is fitted to some of `queries`, and measured on the others. Without any, rows
    of `base` are held out of training to stand in for them. `code_bytes` is the most that a
    vector's codes and links may take, and `metric` is "l2", "ip" or "cosine". The index is also
    written to `output`, if that is given. `column`, `id_column`, `ids`, `id_type` and `force` are
    those of `build_index`.

    Raises ValueError, with what can be reached and what would help, if `recall` cannot.
    """
    if output is not None:
        check_output(Path(output), base, learn, queries, ids, force=force)
    options = BuildOptions(
        metric=metric,
        column=column,
        id_column=id_column,
        ids=ids,
        id_type=id_type,
        queries=queries,
        learn=learn,
    )
    plan = BuildPlan(base, options)
    progress = Progress(verbose)
    plan.describe_inputs(progress)
    _check_goal(plan, recall, at, neighbours, code_bytes)
    recall, code_bytes, measure = float(recall), int(code_bytes), Measure(int(neighbours), int(at))
    stored_as = check_ids(plan.base)

    progress.say("finding the true nearest neighbours")
    count = _queries_needed(recall, measure)
    validation = Validation(plan.base, plan.queries, plan.metric, measure, count)
    _warn_if_few(len(validation.queries), recall, measure)

    def attempt(factory: str, links: int = 0) -> Trial:
        progress.say(f"building {factory}")
        opened = replace(options, factory=factory, learn=plan.learn, queries=plan.queries)
        candidate = BuildPlan(plan.base, opened)
        x = validation.training_set(plan.learn, candidate.train_size)
        candidate.train(candidate.index, Progress(False), x, validation.training_queries)
        index = build_in_memory(candidate, progress)
        if len(validation.copies):
            index.remove_ids(validation.copies)
        if links:
            progress.say(f"giving each vector {links} links")
            link_for_trial(index, links, plan.base, validation)
        return try_index(factory, index, validation, recall, progress)

    candidates = Candidates(
        plan.base.n, plan.base.d, code_bytes, plan.learn.n, plan.index.metric_type
    )
    best = attempt(candidates.first)
    others = candidates.if_reached if best.point.recall >= recall else candidates.if_missed
    if candidates.linked and others is candidates.if_reached:
        best = better(best, attempt(candidates.linked, candidates.links), recall)
        others = others[:1]
    for factory in others:
        best = better(best, attempt(factory), recall)
        if others is candidates.if_missed and best.point.recall >= recall:
            break

    best.sweep.searcher.set(best.point.parameters)
    measured = validation.recalls(best.index.search(validation.queries, validation.k)[1]).mean()
    if measured < recall:
        raise ValueError(out_of_reach(best, validation, recall, code_bytes))
    outcome = plan.measurement = Measurement(
        str(measure), str(validation), float(measured), highest=None, asked=recall
    )
    if best.point.recall < recall:
        warnings.warn(
            f"{outcome}, so other queries may fall short of {recall:g}; more bytes would help",
            stacklevel=2,
        )
    progress.say(f"chose {best}: {outcome}")
    plan.links = candidates.links if best.point.parameters.get("link_breadth") else 0
    if not plan.links:
        innermost(best.index).make_links(0)
    if stored_as in ("int32", "int64") or len(validation.copies):
        best.index.reset()  # it was judged under row numbers, and without the copies
    stored = complete(plan, best.index, range(plan.base.n), stored_as, progress)
    if output is not None:
        stored.save(Path(output))
    return stored.index


def _variance(recall: float, measure: Measure) -> float:
    """Of one query's recall. Its neighbours are not independent, so they count as their root."""
    return recall * (1 - recall) / math.sqrt(measure.neighbours)


def _queries_needed(recall: float, measure: Measure) -> int:
    """Enough that the tolerance is three standard errors, or near R@k 0.5, two and a half."""
    return min(max(round(_variance(recall, measure) * (3 / _TOLERANCE) ** 2), 1000), 4000)


def _warn_if_few(count: int, recall: float, measure: Measure) -> None:
    error = 2 * math.sqrt(max(_variance(recall, measure), 1 / count) / count)
    if error > _TOLERANCE:
        warnings.warn(
            f"{count:,} queries tell the recall only to within {error:.3f}; "
            f"it takes {_queries_needed(recall, measure):,} to measure on, so give more queries",
            stacklevel=3,
        )


def _check_goal(plan: BuildPlan, recall: float, at: int, neighbours: int, code_bytes: int) -> None:
    base, learn = plan.base, plan.learn
    if base.n < _FEWEST_VECTORS:
        raise ValueError(
            f"{base.name} has {base.n} vectors, and tuning needs {_FEWEST_VECTORS}; "
            'so few are best kept in a "Flat" index'
        )
    if learn.n < SMALLEST_COMPRESSED:
        raise ValueError(
            f"{learn.name} has {learn.n} vectors to learn from; give at least {SMALLEST_COMPRESSED}"
        )
    check_recall(recall)
    for name, value, most, limit in (
        ("at", at, base.n - 1, "fewer than the vectors"),
        ("neighbours", neighbours, at, "no more than the results"),
    ):
        if not (isinstance(value, numbers.Integral) and 1 <= int(value) <= most):
            raise ValueError(
                f"{name} is {value!r}; it must be a whole number from 1 to {most} ({limit})"
            )
    if not (isinstance(code_bytes, numbers.Integral) and code_bytes >= 1):
        raise ValueError(f"the number of bytes is {code_bytes!r}; give a whole number from 1 up")
