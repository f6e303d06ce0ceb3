"""VLQ indexes and their stock peers on one data set, each swept over its search parameters."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faiss

from faiss_vlq._benchmark import (
    Dataset,
    Point,
    add_times,
    build_index,
    frontier,
    machine,
    speedup,
    stored_bytes,
    sweep,
)

OURS = "VLQ"
_TIMED_QUERIES = 400


@dataclass
class Entry:
    family: str
    factory: str
    bytes_per_vector: float  # of the index file, so with ids and trained tables
    points: list[Point]  # its frontier


@dataclass
class Comparison:
    dataset: str
    vectors: int
    d: int
    queries: int
    metric: str
    code_bytes: int
    k: int
    machine: str
    indexes: list[Entry]

    @property
    def peers(self) -> list[str]:
        return list(dict.fromkeys(entry.family for entry in self.indexes if entry.family != OURS))

    def curves(self, family: str) -> list[list[Point]]:
        return [entry.points for entry in self.indexes if entry.family == family]

    def highest_recall(self, family: str) -> float:
        return max(curve[-1].recall for curve in self.curves(family))

    def speedup(self, family: str) -> float | None:
        """None where VLQ does not reach that family's recall."""
        return speedup(self.curves(OURS), self.curves(family)) or None

    def as_json(self) -> dict[str, Any]:
        speedups = {family: self.speedup(family) for family in self.peers}
        return {**dataclasses.asdict(self), "speedup": speedups}


def compare(
    data: Dataset,
    families: Mapping[str, Sequence[str]],
    code_bytes: int,
    k: int,
    cache: Path | None,
    say: Callable[[str], None],
) -> Comparison:
    """`families` holds the factory strings of OURS and of each kind of peer."""
    keys = [(family, key) for family, members in families.items() for key in members]
    for _, key in keys:  # a bad one must not wait for the builds before it
        if faiss.try_extract_index_ivf(faiss.index_factory(data.d, key, data.faiss_metric)) is None:
            raise ValueError(f"{key} has no nprobe to sweep; name an index like IVF1024_VLQ32,PQ8")

    curves = []
    for number, (_, key) in enumerate(keys, 1):
        say(f"[{number}/{len(keys)}] {key}")
        index = build_index(data, key, cache)
        curves.append((index, _worth_timing(sweep(index, data, k))))
    say(f"timing {sum(len(points) for _, points in curves)} settings")
    add_times(curves, data.queries[:_TIMED_QUERIES], k)

    n = len(data.base)
    entries = [
        Entry(family, key, stored_bytes(index) / n, frontier(points))
        for (family, key), (index, points) in zip(keys, curves, strict=True)
    ]
    return Comparison(
        data.name, n, data.d, len(data.query), data.metric, code_bytes, k, machine(), entries
    )


def _worth_timing(points: list[Point]) -> list[Point]:
    """All but those that another matches in recall with no more cells and fewer vectors."""

    def beats(one: Point, other: Point) -> bool:
        fewer_cells = one.parameters["nprobe"] <= other.parameters["nprobe"]
        return fewer_cells and one.scanned < other.scanned and one.recall >= other.recall

    return [point for point in points if not any(beats(candidate, point) for candidate in points)]
