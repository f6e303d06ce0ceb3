"""Rounds of joint training: encode a batch, then move every table against the error left."""

from collections.abc import Iterator

import numpy as np

from faiss_vlq._training.additive import AdditiveSteps
from faiss_vlq._training.batch import encode_batch, typical
from faiss_vlq._training.cells import reassign
from faiss_vlq._training.levels import refit_levels
from faiss_vlq._training.rows import Floats, Ints
from faiss_vlq._training.schedule import batch_size, schedule, visited_share
from faiss_vlq._training.state import TrainingState
from faiss_vlq._training.steps import CentroidSteps, RotationSteps, step_codebooks

# The least that refits lambda to the code. Without that the error has a part along the line,
# which moving the centroids cannot remove, and they drift in its pursuit.
_BEAM = 2


def train_jointly(
    state: TrainingState, x: Floats, cells: Ints, rounds: int, *, move_centroids: bool
) -> Iterator[float]:
    """Improves `state` in place, and yields the typical squared error of each round."""
    n, d = x.shape
    moving, turning = CentroidSteps(state, n), RotationSteps()
    fit_codebooks = AdditiveSteps().step if state.gains.size else step_codebooks
    turned = 0 if state.rotation is None else d
    size = batch_size(turned, len(state.centroids))
    for number, batches in enumerate(schedule(n, size, rounds, visited_share(turned))):
        if number % 2:
            if move_centroids:
                cells = reassign(state, x, cells)
            refit_levels(state, x, cells, _BEAM)
        errors = []
        for rows, pace in batches:
            batch = encode_batch(state, x, rows, cells, _BEAM)
            errors.append(typical(batch.squares))
            if move_centroids:
                moving.step(state, batch, x[rows], pace)
            fit_codebooks(state, batch, pace)
            if state.rotation is not None:
                state.rotation = turning.step(state.rotation, batch, pace)
        yield float(np.mean(errors))
