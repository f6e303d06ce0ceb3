"""The folder of a run, which is all that its processes share.

    run.json, learn.npy, query.npy
    truth/N.npy    each query's nearest rows, of part N and the parts that were finished before it
    KEY/           for each index: trained.index, shards/, merged.index, costs.jsonl, results.json

A file appears whole or not at all, and a lock ends with its process, so a kill leaves nothing to
mend.
"""

import fcntl
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from _billion.nearest import Nearest
from _billion.rows import Rows
from faiss_vlq._atomic import replacing
from faiss_vlq._jobs.shards import Shard


@dataclass(frozen=True)
class Run:
    folder: Path
    rows: Rows
    size: int
    part_count: int
    learn_count: int
    query_count: int

    def claim_folder(self) -> None:
        ours = {
            "--size": self.size,
            "--data": self.rows.name(),
            "--parts": self.part_count,
            "--learn": self.learn_count,
            "--queries": self.query_count,
        }
        path = self.folder / "run.json"
        (self.folder / "truth").mkdir(parents=True, exist_ok=True)
        with locked(path):
            if not path.exists():
                write_json(path, ours)
        for name, value in json.loads(path.read_text()).items():
            if value != ours[name]:
                raise ValueError(
                    f"{self.folder} was begun with {name} {value}; give that, or another --out"
                )

    def part(self, number: int) -> range:
        return Shard(number, self.part_count, self.size, "", "").rows

    def vectors(self, role: str) -> NDArray[Any]:
        """The "learn" or the "query" vectors, which are made the first time."""
        path = self.folder / f"{role}.npy"
        if not path.exists():
            with locked(path):
                if not path.exists():
                    is_learn = role == "learn"
                    make = self.rows.learn if is_learn else self.rows.queries
                    with replacing(path) as file:
                        np.save(file, make(self.learn_count if is_learn else self.query_count))
        vectors: NDArray[Any] = np.load(path, mmap_mode="r")
        return vectors

    def truth(self, part: int) -> Path:
        return self.folder / "truth" / f"{part}.npy"

    def nearest_so_far(self) -> Nearest:
        nearest = Nearest(len(self.vectors("query")))
        for path in filter(Path.exists, map(self.truth, range(self.part_count))):
            nearest.read(path)
        return nearest

    def files(self, key: str) -> "IndexFiles":
        return IndexFiles(self.folder / key.replace(" ", "."), self.part_count)


class IndexFiles:
    def __init__(self, folder: Path, part_count: int) -> None:
        self.folder, self._part_count = folder, part_count
        self.trained, self.merged = folder / "trained.index", folder / "merged.index"
        self.shards = folder / "shards"
        self.costs, self.results = folder / "costs.jsonl", folder / "results.json"

    def shard(self, part: int) -> Path:
        return self.shards / Shard.of_stream(part, self._part_count, "").file_name

    def missing_parts(self) -> list[int]:
        missing = [part for part in range(self._part_count) if not self.shard(part).exists()]
        return [] if self.merged.exists() else missing


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Yields whether this process is now the one that may make `path`."""
    locks = path.parent / ".locks"
    locks.mkdir(parents=True, exist_ok=True)
    with (locks / path.name).open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            is_ours = True
        except BlockingIOError:
            is_ours = False
        yield is_ours


def write_json(path: Path, content: object) -> None:
    with replacing(path) as file:
        file.write(json.dumps(content, indent=1).encode())
