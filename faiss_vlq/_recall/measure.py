"""The measures of recall."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._recall.exact import Ids


@dataclass(frozen=True)
class Measure:
    """The share of a query's true `neighbours` that are among its first `k` results."""

    neighbours: int
    k: int

    def __post_init__(self) -> None:
        if self.neighbours > self.k:
            raise ValueError(
                f"{self.k} results cannot hold {self.neighbours} neighbours; "
                f"seek at most {self.k}, or take more results"
            )

    def __str__(self) -> str:
        return f"R@{self.k}" if self.neighbours == 1 else f"{self.neighbours}-recall@{self.k}"

    def __call__(self, found: Ids, truth: Ids) -> float:
        """The mean over the queries. Each row of `truth` starts with the nearest."""
        if truth.shape[1] < self.neighbours:
            raise ValueError(
                f"{self} needs {self.neighbours} neighbours a query; "
                f"the ground truth has {truth.shape[1]}"
            )
        return float(self.by_query(found, truth[:, : self.neighbours]).mean())

    def by_query(self, found: Ids, accepted: Ids) -> NDArray[np.float64]:
        """`accepted` holds the true neighbours, any that tie with the last of them, and -1s."""
        hits = np.zeros(len(found))
        for column in accepted.T:
            hits += (found[:, : self.k] == column[:, None]).any(axis=1) & (column != -1)
        return np.minimum(hits, self.neighbours) / self.neighbours
