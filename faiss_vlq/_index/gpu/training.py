"""Training for the indexes that one call of a cloner has put on several GPUs."""

import threading
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np
import xxhash

from faiss_vlq._training.model import Tables
from faiss_vlq._training.rows import Floats


class SharedTraining:
    """Shards and replicas are each asked to train on the same vectors. The first to ask does."""

    def __init__(self, count: int = 1) -> None:
        self._count, self._lock = count, threading.Lock()
        self._inputs: object = None
        self._unclaimed: list[Tables] = []

    def tables(
        self,
        train: Callable[[], Tables],
        x: Floats,
        clustering: faiss.ClusteringParameters,
        options: dict[str, Any],
    ) -> Tables:
        """What `train` gives, which depends on the other arguments alone."""
        if self._count == 1:
            return train()
        inputs = (
            *map(_digest, (x, options["centroids"], options["queries"])),
            options["rounds"],
            *(getattr(clustering, name) for name in _CLUSTERING),
        )
        with self._lock:
            if inputs != self._inputs or not self._unclaimed:
                self._unclaimed = [train()] * self._count
                self._inputs = inputs
            return self._unclaimed.pop()


_CLUSTERING = ("niter", "nredo", "seed", "max_points_per_centroid")


def _digest(array: Floats | None) -> int | None:
    return None if array is None else xxhash.xxh3_128_intdigest(np.ascontiguousarray(array).data)
