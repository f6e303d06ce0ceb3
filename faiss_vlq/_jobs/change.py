"""Adding to an index file and removing from it. Changes of one file wait for each other."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import faiss

from faiss_vlq._atomic import changing
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.filling import append_strings, fill
from faiss_vlq._jobs.ids.given import (
    read_ids_for,
    refuse_left_out_column,
    require_integers,
    unpadded,
)
from faiss_vlq._jobs.ids.unique import check_ids
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.serving.open_index import OpenIndex
from faiss_vlq._jobs.shards import Shard
from faiss_vlq._jobs.stored import StoredIndex, wider
from faiss_vlq._jobs.upkeep import watch_added
from faiss_vlq._recall import Floats
from faiss_vlq._vector_files import IdKind, IdList, Source, StrPath, Vectors


def add_to_index(
    index: StrPath,
    vectors: Vectors,
    *,
    column: str | None = None,
    id_column: str | None = None,
    ids: IdList | None = None,
    id_type: IdKind | None = None,
    replace: bool = False,
    verbose: bool = False,
) -> faiss.Index:
    """Adds a file, a folder of parts or an array to an index file, and returns the index.

    `column` and `id_column` are by default those of the build, and `ids` and `id_type` are as in
    `build_index`. Without ids, the vectors get the next row numbers. With `replace`, an id that the
    index has gets the new vector. If anything is wrong, the file stays as it was.
    """
    progress, name = Progress(verbose), str(index)
    with _opened(Path(index), vectors, ids) as opened:
        stored = opened._settled()
        if ids is None:
            id_column = id_column or stored.columns.id
        stored.require_addable(name, ids is not None or id_column is not None, replace)
        if stored.strings is not None:
            id_type = id_type or "string"
        source = Source(
            vectors,
            column=column,
            id_column=id_column,
            ids=ids,
            id_type=id_type,
            previous=stored.columns,
        )
        _check_source(source, stored, name, column)
        for remark in source.remarks():
            progress.say(remark)

        replaced = 0
        if replace and source.ids:
            replaced = opened.remove(source.ids.whole(), missing_ok=True)
        first = _add_all(opened._settled(), name, source, replace, progress)
        opened.save()
    message = f"added {_vectors(source.n - replaced)}"
    if replace:
        message += f" and replaced {replaced:,}"
    if not source.ids:
        message += f", as rows {first:,} to {first + source.n - 1:,}"
    progress.say(message)
    return stored.index


def _check_source(source: Source, stored: StoredIndex, name: str, column: str | None) -> None:
    source.require_dimension(stored.index.d, name)
    usual = stored.columns
    passed_over = set(source.columns.vector) & set(usual.skipped)
    if column is None and not all(heading.isdigit() for heading in passed_over):
        raise ValueError(
            f"{source.name}: it lacks {usual.vector[0]!r}, and the build of {name} left out "
            f"its {min(passed_over)!r}; pass --column to add that anyway"
        )
    if source.ids and stored.index.ntotal:
        if source.ids.heading is not None:
            refuse_left_out_column(stored, name, source.ids.heading, source.ids.owner)
        if stored.strings is None and source.ids.are_strings:
            require_integers(source.ids.chunks(), source.ids.owner, name)


def _add_all(
    stored: StoredIndex, name: str, source: Source, replace: bool, progress: Progress
) -> int:
    """Streams a file in as a build does, with no search meanwhile. Returns its first label."""

    def watch(index: faiss.Index, batch: Floats) -> None:
        stored.index = index
        watch_added(stored, batch, name)

    added = check_ids(source, beside=stored)
    if added == "string" and stored.strings is None:
        stored.strings = StringIds()
    rows = range(source.n)
    first = stored.next_label() if added in ("row", "string") else 0
    if stored.strings is not None:
        append_strings(stored.strings, source, rows)
    stored.index = fill(
        stored.index, source, rows, progress, id_type=added, shift=first, after_batch=watch
    )
    stored.id_type = stored.type_with(added) if replace else wider(stored.id_type, added)
    if source.columns.id and not stored.columns.id and stored.id_type != "row":
        kept = stored.columns if stored.columns.vector else source.columns
        stored.columns = dataclasses.replace(kept, id=source.columns.id)
    return first


def remove_from_index(
    index: StrPath,
    ids: IdList,
    *,
    id_column: str | None = None,
    id_type: IdKind | None = None,
    missing_ok: bool = False,
    verbose: bool = False,
) -> faiss.Index:
    """Removes vectors from an index file, and returns the index. All others keep their ids.

    `ids` is a list, a text file with an id on each line, or a file of any format with an id column.
    Unless `missing_ok`, an id that the index lacks is an error, and the file stays as it was.
    """
    with _opened(Path(index), ids) as opened:
        wanted = read_ids_for(opened._settled(), str(index), ids, id_column, id_type)
        removed = opened.remove(unpadded(wanted, opened._live.has), missing_ok=missing_ok)
        if removed:
            opened.save()
    Progress(verbose).say(f"removed {_vectors(removed)}")
    return opened.index


def _vectors(count: int) -> str:
    return "1 vector" if count == 1 else f"{count:,} vectors"


@contextmanager
def _opened(path: Path, *other_inputs: object) -> Iterator[OpenIndex]:
    """The index, which no other such change can read until the block has ended."""
    if path.is_dir() or Shard.of(path):
        raise ValueError(f"{path}: shards cannot change; merge them, and change the merged index")
    check_output(path, *other_inputs, force=True)
    with changing(path):
        yield OpenIndex(path, _one_job=True)
