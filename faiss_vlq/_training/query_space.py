"""A space in which a code's squared error is the error that typical queries see.

For any invertible A, <q, x> = <q A^-1, x A>. With A the root of the queries' second moment, the
mean squared error of their products with a reconstruction is its squared error in that space. So
cells, lines and both codes are trained there as they always are.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._training.model import Tables
from faiss_vlq._training.rows import Floats, sample
from faiss_vlq._training.threads import product

MOST_DIMENSIONS = 4096  # beyond which the d x d matrices would cost more than a search

_MOST_QUERIES = 65536
_LEAST_WEIGHT = 1e-6  # of the largest: keeps both matrices well within float32
_UNSEEN_SHARE = 0.5  # of the variance along the axes that the queries hardly show

Doubles = NDArray[np.float64]


@dataclass(frozen=True)
class QuerySpace:
    axes: Doubles  # as rows
    weights: Doubles  # of each axis, at most 1

    @classmethod
    def of(cls, queries: Floats) -> "QuerySpace | None":
        """None if the queries have too few directions to tell anything."""
        directions = queries[sample(len(queries), _MOST_QUERIES)].astype(np.float64)
        lengths = np.linalg.norm(directions, axis=1)
        directions = directions[lengths > 0] / lengths[lengths > 0, None]
        if len(directions) < 2:
            return None
        variances, axes = _principal_axes(directions)
        variances += _UNSEEN_SHARE * _variance_of_the_unseen(directions)
        return cls(axes, np.sqrt(np.maximum(variances / variances.max(), _LEAST_WEIGHT)))

    def vectors(self, x: Floats) -> Floats:
        return product(x, (self.axes.T * self.weights).astype(np.float32))

    def queries(self, queries: Floats) -> Floats:
        return product(queries, (self.axes.T / self.weights).astype(np.float32))

    def in_front_of(self, tables: Tables) -> Tables:
        """Tables that were trained on `vectors`, for the input vectors themselves."""
        rotation = np.eye(len(self.axes))
        if tables.rotation_rank:
            rotation += tables.rotation[1].T.astype(np.float64) @ tables.rotation[0]
        elif tables.rotation.size:
            rotation = tables.rotation.astype(np.float64)
        matrix = rotation @ (self.axes * self.weights[:, None])
        inverse = np.linalg.inv(matrix)
        return replace(
            tables,
            mean=((tables.mean / self.weights) @ self.axes).astype(np.float32),
            rotation=matrix.astype(np.float32),
            query_map=np.ascontiguousarray(inverse.T, np.float32),
        )


def _principal_axes(directions: Doubles) -> tuple[Doubles, Doubles]:
    """The mean squares along them, from the least, and the axes as rows."""
    variances, axes = np.linalg.eigh(directions.T @ directions / len(directions))
    return np.maximum(variances, 0), axes.T


def _variance_of_the_unseen(directions: Doubles) -> float:
    """What half of the queries put on each of the weaker axes of the other half.

    A sample understates its weakest axes, down to nothing if it has fewer rows than dimensions.
    """
    axes = _principal_axes(directions[::2])[1]
    weaker = axes[: (len(axes) + 1) // 2]
    return float(np.square(directions[1::2] @ weaker.T).mean())
