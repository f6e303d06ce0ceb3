"""Choosing the factory string, nprobe and alpha for a recall."""

import numbers
import warnings
from pathlib import Path

import faiss

from faiss_vlq._index_file import notes
from faiss_vlq._jobs.factory_choice import SMALLEST_COMPRESSED
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._tuning.advice import out_of_reach
from faiss_vlq._tuning.trials import Trials
from faiss_vlq._tuning.validation import TOLERANCE, Validation, queries_needed
from faiss_vlq._vector_files import Source, StrPath, Vectors

_FEWEST_VECTORS = 2 * SMALLEST_COMPRESSED  # some are held out of training


def tune(
    base: Vectors,
    output: StrPath | None = None,
    *,
    recall: float,
    at: int,
    code_bytes: int,
    queries: Vectors | None = None,
    learn: Vectors | None = None,
    metric: str | None = None,
    verbose: bool = False,
) -> faiss.Index:
    """The fastest index of `base` whose R@`at` is `recall`, with its nprobe and alpha set.

    R@k is the share of queries whose nearest neighbour is among the first k results. `base`,
    `queries` and `learn` are arrays or vector files, and a vector's id is its row. Without
    `queries`, rows of `base` are held out of training to stand in for them. `code_bytes` is the
    size of a PQ code, and `metric` is "l2", "ip" or "cosine". The index is also written to
    `output`, if that is given.

    Raises ValueError, with what can be reached and what would help, if `recall` cannot.
    """
    vectors = Source(base)
    _check_goal(vectors, recall, at, code_bytes)
    questions = None if queries is None else Source(queries, "test")
    if questions:
        questions.require_dimension(vectors.d, vectors.name)
    metric, progress = metric or vectors.metric or "l2", Progress(verbose)
    trials = Trials(base, learn, metric, int(code_bytes), progress)
    if output is not None:
        check_output(Path(output), *trials.inputs, questions.path if questions else None)

    progress.say("finding the true nearest neighbours")
    validation = Validation(vectors, questions, metric, int(at), float(recall))
    if validation.margin > TOLERANCE:
        warnings.warn(
            f"{len(validation.queries):,} queries tell the recall only to within "
            f"{validation.margin:.3f}; give {queries_needed(recall):,} of them",
            stacklevel=2,
        )
    best = trials.best(validation)
    if best.setting.recall < recall:
        raise ValueError(out_of_reach(best, validation, int(code_bytes)))
    progress.say(
        f"chose {best}: R@{at} is {best.setting.recall:.3f} on {len(validation.queries):,} queries"
    )
    if output is not None:
        notes.save(best.dial.index, Path(output))
    return best.dial.index


def _check_goal(base: Source, recall: float, at: int, code_bytes: int) -> None:
    if base.n < _FEWEST_VECTORS:
        raise ValueError(
            f"{base.name} has {base.n} vectors, and tuning needs {_FEWEST_VECTORS}; "
            'so few are best kept in a "Flat" index'
        )
    if not (isinstance(recall, numbers.Real) and 0 < float(recall) <= 1):
        raise ValueError(f"recall is {recall!r}; it must be above 0 and at most 1, like 0.9")
    for name, value, most, limit in (
        ("at", at, base.n - 1, "fewer than the vectors"),
        ("the number of bytes", code_bytes, base.d, "one for each dimension"),
    ):
        if not (isinstance(value, numbers.Integral) and 1 <= int(value) <= most):
            raise ValueError(
                f"{name} is {value!r}; it must be a whole number from 1 to {most} ({limit})"
            )
