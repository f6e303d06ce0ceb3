"""Where the rotation and the codebooks start: an optimised product quantizer of the residuals."""

import numpy as np

from faiss_vlq._training.batch import encode_batch, relative_weights, typical
from faiss_vlq._training.clustering import SEEDS, seed_codebooks
from faiss_vlq._training.parts import places
from faiss_vlq._training.rows import Floats, Ints, dots, sample
from faiss_vlq._training.schedule import batch_size, schedule, visited_share
from faiss_vlq._training.state import TrainingState
from faiss_vlq._training.steps import RotationSteps, step_codebooks
from faiss_vlq._training.threads import cross_product, product

_TRIAL_PASSES, _FINAL_PASSES = 2, 6
_JUDGES = 8  # one residual in this many is held out of the trials, to judge them


def fit_rotation(residuals: Floats, m: int, ksub: int) -> TrainingState:
    """Tries two starts briefly, and goes on with the better.

    The vectors' own axes suit descriptors made of parts, such as SIFT, and the principal axes suit
    embeddings. Descent does not lead from either start to the other's optimum.
    """
    n, d = residuals.shape
    rows = np.random.default_rng(0).permutation(n)
    judges, others = np.split(rows, [max(n // _JUDGES, 1)])
    seeds = residuals[rows[::-1][:SEEDS]]
    origin = np.zeros(n, np.int64)

    def descend(state: TrainingState, chosen: Ints, passes: int) -> None:
        turning = RotationSteps()
        for batches in schedule(len(chosen), batch_size(d, 0) // 2, passes, visited_share(d)):
            for part, pace in batches:
                assert state.rotation is not None
                batch = encode_batch(state, residuals, chosen[part], origin, 1)
                step_codebooks(state, batch, pace)
                state.rotation = turning.step(state.rotation, batch, pace)

    def trial(rotation: Floats) -> tuple[float, TrainingState]:
        codebooks = seed_codebooks(product(seeds, rotation.T), m, ksub)
        state = TrainingState.of_codebooks(codebooks, rotation)
        descend(state, others, _TRIAL_PASSES)
        return typical(encode_batch(state, residuals, judges, origin, 1).squares), state

    some = residuals[sample(n, max(16384, 16 * d))]
    covariance = cross_product(some, some, relative_weights(dots(some, some)))
    starts = np.eye(d, dtype=np.float32), allocated_axes(covariance, m)
    best = min(map(trial, starts), key=lambda outcome: outcome[0])[1]
    descend(best, rows, _FINAL_PASSES)
    return best


def allocated_axes(covariance: Floats, m: int) -> Floats:
    """Principal axes, dealt out so that each sub-quantizer has a like product of variances."""
    variances, axes = np.linalg.eigh(covariance)
    d = len(variances)
    logs = np.log(np.maximum(variances, max(float(variances[-1]) * 1e-6, 1e-30)))
    totals = np.zeros(m)
    filled = places(d, m)
    dealt = np.empty(filled.shape, np.int64)
    for turn, hand in enumerate(np.split(np.arange(d)[::-1], range(m, d, m))):
        poorest_first = np.argsort(totals[: len(hand)], kind="stable")
        dealt[poorest_first, turn] = hand
        totals[poorest_first] += logs[hand]
    return np.ascontiguousarray(axes.T[dealt[filled]], np.float32)


def straightened(rotation: Floats) -> Floats:
    """Takes out the rounding errors of many turns, by one Newton-Schulz step."""
    return 1.5 * rotation - 0.5 * product(product(rotation, rotation.T), rotation)
