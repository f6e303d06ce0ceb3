"""The recall of a search, against a file of true neighbours."""

from pathlib import Path

import numpy as np

from faiss_vlq._jobs.results import Found
from faiss_vlq._jobs.stored import IdType
from faiss_vlq._recall import Measure
from faiss_vlq._vector_files import Source, read_neighbours


def depths(k: int) -> list[int]:
    """The numbers of results at which recall is given.

    Each needs a search of its own. An index that ranks a shortlist again makes the shortlist a
    multiple of k, so the first of 100 results is better than what a search for one returns.
    """
    return [depth for depth in (1, 10, 100) if depth <= k]


class GroundTruth:
    """It names vectors as results do. For string ids, it may also give their rows."""

    def __init__(self, path: Path, queries: Source, id_type: IdType) -> None:
        truth = read_neighbours(path)
        if truth.shape == (1, queries.n):  # a plain list, with one id for each query
            truth = truth.T
        if len(truth) != queries.n:
            raise ValueError(
                f"{path}: it has ground truth for {len(truth):,} queries, "
                f"but {queries.name} holds {queries.n:,}"
            )
        if truth.dtype == object and id_type != "string":
            raise ValueError(f"{path}: its ids are strings, and the index's are not")
        self._path, self._truth, self._id_type = path, truth[:, :10], id_type

    def recalls(self, by_depth: dict[int, Found]) -> dict[str, float]:
        measures = [Measure(1, depth) for depth in by_depth]
        if 10 in by_depth and self._truth.shape[1] == 10:
            measures.append(Measure(10, 10))
        are_strings = self._truth.dtype == object
        recalls = {}
        for measure in measures:
            found = by_depth[measure.k]
            recalls[str(measure)] = measure(found.ids if are_strings else found.labels, self._truth)
        return recalls

    def doubt(self, found: Found, ntotal: int) -> str | None:
        """Why the recall may mean nothing."""
        if self._truth.dtype == object:
            return None
        largest = self._truth[:, 0].max()
        if self._id_type in ("int32", "int64"):
            could_be_rows = self._truth.min() >= 0 and self._truth.max() < ntotal
            if could_be_rows and not np.isin(self._truth[:, 0], found.labels).mean() > 0.9:
                return (
                    f"{self._path} may hold row numbers, but is compared with the index's own ids"
                )
        elif largest >= ntotal > found.labels.max():
            return (
                f"{self._path} names id {largest:,}, but the index holds {ntotal:,} vectors; "
                "is it for another base set?"
            )
        return None
