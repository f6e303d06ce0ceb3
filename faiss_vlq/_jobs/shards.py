"""Shards: indexes that share one training, and each hold a run of the rows under global ids."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import faiss

from faiss_vlq._index.wrapped import past_transforms
from faiss_vlq._index_file import notes
from faiss_vlq._vector_files import StrPath

SHARD_NAMES = "shard-*-of-*.index"
ID_RANGE = "id_range"  # in the note of a stream's shard: its least and its greatest id
_STREAM = "stream"


@dataclass(frozen=True)
class Shard:
    number: int  # from 0
    count: int
    total: int  # vectors in all the shards
    data: str  # the fingerprints of the vectors and of the trained index
    training: str

    def __post_init__(self) -> None:
        if not 0 <= self.number < self.count:
            raise ValueError(f"there is no shard {self.number} of {self.count}; they count from 0")

    @classmethod
    def of_stream(cls, number: int, count: int, training: str) -> "Shard":
        """One whose vectors came by themselves, with their ids. It knows nothing of the others."""
        return cls(number, count, 0, _STREAM, training)

    @property
    def is_of_stream(self) -> bool:
        return self.data == _STREAM

    @property
    def rows(self) -> range:
        start = self.number * self.total // self.count
        stop = (self.number + 1) * self.total // self.count
        return range(start, stop)

    @property
    def build(self) -> tuple[int, str, str]:
        """What the shards of one build have in common."""
        return self.count, self.data, self.training

    @property
    def file_name(self) -> str:
        return f"shard-{self.number:05}-of-{self.count:05}.index"

    def trained_as(self, training: str) -> "Shard":
        return replace(self, training=training)

    def note(self, job: str | None) -> notes.Note:
        return {"shard": asdict(self), "job": job}

    @classmethod
    def of(cls, path: Path) -> "Shard | None":
        note = notes.read_note(path)
        return cls(**note["shard"]) if note and "shard" in note else None


Listing = list[tuple[Path, Shard | None]]


def require_shardable(index: faiss.Index) -> None:
    inner = past_transforms(index)
    if not isinstance(inner, faiss.IndexIVF):
        raise ValueError(
            f"an {type(inner).__name__} cannot be sharded; use an IVF factory string "
            "without IDMap or a refinement, such as IVF1024_VLQ32,PQ8"
        )


def list_shards(paths: Iterable[StrPath]) -> Listing:
    """The given files, and the shard files in the given folders."""
    files: list[Path] = []
    for path in map(Path, paths):
        files += sorted(path.glob(SHARD_NAMES)) if path.is_dir() else [path]
    return [(path, Shard.of(path)) for path in files]


def check_complete(listing: Listing, where: object) -> list[Path]:
    """The files in order, if they are the shards of one build, each of them once."""
    if not listing:
        raise ValueError(f"{where}: no shards found; they are named like {SHARD_NAMES}")
    shards = []
    for path, shard in listing:
        if shard is None:
            raise ValueError(f"{path}: it is truncated, or not a shard that a build wrote")
        shards.append((path, shard))

    # Blame the odd one out, not the first.
    builds = Counter(shard.build for _, shard in shards)
    model_path, model = max(shards, key=lambda entry: builds[entry[1].build])
    paths: dict[int, Path] = {}
    for path, shard in shards:
        if difference := _difference(shard, model):
            raise ValueError(f"{path}: a foreign shard; unlike {model_path}, it {difference}")
        if shard.number in paths:
            raise ValueError(f"{paths[shard.number]} and {path} are both shard {shard.number}")
        paths[shard.number] = path
    if missing := [number for number in range(model.count) if number not in paths]:
        others = f", and so are {len(missing) - 1} more" if len(missing) > 1 else ""
        name = replace(model, number=missing[0]).file_name
        raise ValueError(
            f"{where}: shard {missing[0]} of {model.count} ({name}) is missing{others}"
        )
    return [paths[number] for number in range(model.count)]


def _difference(shard: Shard, model: Shard) -> str | None:
    if shard.data != model.data:
        return "holds vectors of another file, or other columns of it"
    if shard.training != model.training:
        return "was trained differently"
    if shard.count != model.count:
        return f"is one of {shard.count}, not of {model.count}"
    return None
