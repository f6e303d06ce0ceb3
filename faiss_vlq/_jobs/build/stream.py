"""Building an index from a pipe or an iterable of batches, which is read once and never stored."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from pathlib import Path

import numpy as np
from xxhash import xxh3_64

from faiss_vlq._atomic import FileVersion
from faiss_vlq._index import layers
from faiss_vlq._index_file import notes
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.build.checkpoint import Checkpoint
from faiss_vlq._jobs.build.options import BuildOptions
from faiss_vlq._jobs.ids import labels
from faiss_vlq._jobs.ids.given import require_integers
from faiss_vlq._jobs.ids.unique import first_repeat, integer_type
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import ID_RANGE, Shard, require_shardable
from faiss_vlq._jobs.stored import StoredIndex, wider
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import StrPath, open_id_list
from faiss_vlq._vector_files.id_column import Ids, as_strings
from faiss_vlq._vector_files.stream import Batches, Stream

Batch = tuple[Floats, Ids | None]


@dataclass
class _Position:
    """How much of a stream was read, and checksums that do not depend on its batches."""

    rows: int = 0
    id_range: tuple[int, ...] = ()  # the least and the greatest integer id
    _vectors: xxh3_64 = field(default_factory=xxh3_64)
    _ids: xxh3_64 = field(default_factory=xxh3_64)

    def advance(self, x: Floats, ids: Ids | None) -> None:
        self.rows += len(x)
        self._vectors.update(x.data)
        if ids is not None and ids.dtype == object:
            self._ids.update("".join(f"{id}\0" for id in ids).encode())
        elif ids is not None:
            self._ids.update(ids.tobytes())
            ends = *self.id_range, int(ids.min()), int(ids.max())
            self.id_range = min(ends), max(ends)

    def note(self) -> notes.Note:
        return {"rows": self.rows, "checksum": self._vectors.hexdigest() + self._ids.hexdigest()}


def fill_from_stream(
    base: StrPath | Batches,
    output: Path,
    options: BuildOptions,
    train: Callable[[BuildOptions], StoredIndex],
    gpu: bool,
    progress: Progress,
    shard: Shard | None = None,
) -> tuple[StoredIndex, Checkpoint]:
    """The filled index, and the checkpoint to discard once that is saved.

    `train` gives the trained, empty index that some options ask for. For a `shard`, the stream
    holds just that shard's vectors, if any.
    """
    if options.learn is None and options.trained is None:
        raise ValueError(
            "a pipe or an iterable can be read only once, so it cannot be sampled for training; "
            "give a sample of its vectors as --learn, or a trained index as --trained"
        )
    if options.id_column is not None and options.ids is None:
        raise ValueError(f"a pipe or an iterable has no column {options.id_column!r}; pass --ids")
    checkpoint = Checkpoint(output, [_job(options)], progress)
    stored = checkpoint.resume_stored()
    if stored is None:
        stored = train(replace(options, ids=None, id_column=None, id_type=None))
        if shard:
            require_shardable(stored.index)
        checkpoint.save_stored(stored)
    resumed = stored.more.pop("stream", _Position().note())
    if gpu:
        stored.index = layers.to_gpu(stored.index)

    stream, position = Stream(base, stored.index.d), _Position()
    batches = _cut_at(resumed["rows"], _with_ids(stream, options))
    with progress.counting("added", 0, None) as update:
        for x, ids in batches:
            if shard and (ids is None or ids.dtype == object):
                raise ValueError(
                    f"{stream.name}: a shard cannot tell which rows these are; give integer ids "
                    "that no other shard has, with every batch or as --ids"
                )
            position.advance(x, ids)
            if position.rows == resumed["rows"] and position.note() != resumed:
                break
            if position.rows > resumed["rows"]:
                _add(stored, x, ids, stream.name)
                if checkpoint.is_due():
                    checkpoint.save_stored(stored, stream=position.note())
            update(position.rows)
    if position.rows <= resumed["rows"] and position.note() != resumed:
        raise ValueError(
            f"{stream.name}: it does not start with the {resumed['rows']:,} vectors that "
            f"{checkpoint.path} holds; to start again, delete that file"
        )
    if not position.rows and not shard:
        raise ValueError(f"{stream.name}: it holds no vectors")

    stored.index = layers.to_cpu(stored.index)
    if stored.id_type != "row" and (repeat := first_repeat(stored.id_chunks, [])):
        checkpoint.discard()
        raise ValueError(
            f"{stream.name}: the id {repeat[0]!r} comes twice; each vector needs an id of its own"
        )
    if shard:
        stored.is_shard = True
        stored.more |= shard.note(None) | {ID_RANGE: position.id_range}
    return stored, checkpoint


def _job(options: BuildOptions) -> str:
    """Stands for the training. The stream and its ids are compared as they are read again."""
    digest = xxh3_64(b"stream")
    for option in fields(options):
        value = None if option.name == "ids" else getattr(options, option.name)
        if option.name in ("learn", "queries", "trained") and value is not None:
            if isinstance(value, str | os.PathLike):
                files = [Path(value), *sorted(Path(value).rglob("*"))]
                value = [FileVersion.of(file)[1:] for file in files]
            else:
                value = xxh3_64(np.ascontiguousarray(value).data).hexdigest()
        digest.update(ascii(value).encode())
    return digest.hexdigest()


def _with_ids(stream: Stream, options: BuildOptions) -> Iterator[Batch]:
    """The batches, with ids from the batches themselves or from `options.ids`, of its type."""
    separate, first, had_ids = None, 0, None
    if options.ids is not None:
        separate = open_id_list(
            options.ids, options.id_column, id_type=options.id_type, digits_are_integers=True
        )
    for x, ids in stream:
        if had_ids not in (None, ids is not None) or (separate and ids is not None):
            raise ValueError(f"{stream.name}: give ids with every batch or as --ids, and not both")
        had_ids = ids is not None
        if separate:
            if first + len(x) > separate.n:
                raise ValueError(
                    f"{separate.owner}: it has fewer ids than {stream.name} has vectors"
                )
            ids = separate[first : first + len(x)]
        elif ids is not None and options.id_type:
            ids = open_id_list(ids, id_type=options.id_type).whole()
        yield x, ids
        first += len(x)
    if separate and first < separate.n:
        raise ValueError(
            f"{separate.owner}: it has {separate.n:,} ids, but {stream.name} has {first:,} vectors"
        )


def _cut_at(row: int, batches: Iterator[Batch]) -> Iterator[Batch]:
    """The same rows, in batches of which one ends before that row."""
    for x, ids in batches:
        parts = (slice(row), slice(row, None)) if 0 < row < len(x) else (slice(None),)
        for part in parts:
            yield x[part], None if ids is None else ids[part]
        row -= len(x)


def _add(stored: StoredIndex, x: Floats, ids: Ids | None, name: str) -> None:
    """The first batch decides between integers and strings."""
    given = stored.index.ntotal + np.arange(len(x))
    if ids is not None and ids.dtype == object and not stored.index.ntotal:
        stored.strings, stored.id_type = StringIds(), "string"
    if ids is not None and stored.strings is not None:
        stored.strings.append(as_strings(ids))
    elif ids is not None:
        require_integers([ids], name, "its first batch")
        stored.id_type, given = wider(stored.id_type, integer_type([ids], name)), ids
    stored.index = labels.ready_for(stored.index, given)
    labels.add(stored.index, x, given)
