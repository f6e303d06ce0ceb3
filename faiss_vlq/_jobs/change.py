"""Adding to an index file and removing from it. Changes of one file wait for each other."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import faiss
import numpy as np

from faiss_vlq._atomic import changing
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.filling import append_strings, fill
from faiss_vlq._jobs.ids import labels
from faiss_vlq._jobs.ids.unique import check_ids
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.progress import Progress
from faiss_vlq._jobs.shards import Shard
from faiss_vlq._jobs.stored import StoredIndex, wider
from faiss_vlq._vector_files import Source, StrPath, Vectors
from faiss_vlq._vector_files.id_column import Ids, as_strings, typed_ids
from faiss_vlq._vector_files.id_list import read_id_list
from faiss_vlq._vector_files.text.cells import to_integer


def add_to_index(
    index: StrPath,
    vectors: Vectors,
    *,
    column: str | None = None,
    id_column: str | None = None,
    verbose: bool = False,
) -> faiss.Index:
    """Adds a file, a folder of parts or an array to an index file, and returns the index.

    `column` and `id_column` are by default those of the build. Row numbers go on from the last one
    ever given. If anything is wrong, such as an id that the index has, the file stays as it was.
    """
    progress = Progress(verbose)
    with _opened(Path(index), vectors) as stored:
        if not stored.index.is_trained:
            raise ValueError(f"{index}: it is untrained; use build")
        source = _source(stored, index, vectors, column, id_column)
        for remark in source.remarks():
            progress.say(remark)

        id_type = wider(check_ids(source, beside=stored), stored.id_type)
        if id_type == "string" and stored.strings is None:
            stored.strings = StringIds()
        rows = range(source.n)
        first = stored.next_label() if id_type in ("row", "string") else 0
        if stored.strings is not None:
            append_strings(stored.strings, source, rows)
        stored.index = fill(stored.index, source, rows, progress, id_type=id_type, shift=first)
        stored.id_type = id_type
        if source.ids and not stored.columns.id:
            kept = stored.columns if stored.columns.vector else source.taken
            stored.columns = replace(kept, id=source.taken.id)
        stored.save(Path(index))
    ids = f", as rows {first:,} to {first + source.n - 1:,}" * (id_type == "row")
    progress.say(f"added {source.n:,} vectors{ids}")
    return stored.index


def _source(
    stored: StoredIndex, index: StrPath, vectors: Vectors, column: str | None, id_column: str | None
) -> Source:
    usual = stored.columns
    source = Source(vectors, column=column, id_column=id_column or usual.id, like=usual)
    source.require_dimension(stored.index.d, index)
    if column is None and (passed_over := set(source.taken.vector) & set(usual.skipped)):
        by_position = all(name.isdigit() for name in passed_over)
        if not by_position:
            raise ValueError(
                f"{source.name}: it lacks {usual.vector[0]!r}, and the build of {index} left out "
                f"its {min(passed_over)!r}; pass --column to add that anyway"
            )
    if source.ids and source.ids.are_strings and stored.strings is None and stored.index.ntotal:
        ids = (id for chunk in source.ids.chunks() for id in chunk)
        example = next((id for id in ids if not _is_int64(id)), source.ids[0:1][0])
        raise ValueError(f"{source.name}: it has the id {example!r}, but {index} has integers")
    return source


def _is_int64(id: str) -> bool:
    number = to_integer(id)
    return number is not None and -(2**63) <= number < 2**63


def remove_from_index(
    index: StrPath,
    ids: StrPath | Iterable[int | str],
    *,
    id_column: str | None = None,
    verbose: bool = False,
) -> faiss.Index:
    """Removes vectors from an index file, and returns the index. All others keep their ids.

    `ids` is a list, a text file with an id on each line, or a file of any format with an id column.
    If the index lacks one of them, that is an error, and the file stays as it was.
    """
    with _opened(Path(index), ids) as stored:
        if isinstance(ids, str | os.PathLike):
            wanted = read_id_list(Path(ids), id_column, stored.columns.id)
        else:
            wanted = typed_ids(np.ravel(ids) if isinstance(ids, np.ndarray) else list(ids), "ids")
        if stored.id_type == "row":
            stored.rows_given = stored.next_label()
        gone, unknown = _take_out(stored, wanted)
        if unknown:
            others = f", nor {len(unknown) - 1:,} more of those given" if unknown[1:] else ""
            raise ValueError(f"{index}: it has no id {unknown[0]!r}{others}; nothing was removed")
        before = stored.index.ntotal
        if len(gone):
            try:
                stored.index = labels.remove(stored.index, gone)
            except ValueError as error:
                raise ValueError(f"{index}: {error}") from None
            stored.save(Path(index))
    Progress(verbose).say(f"removed {before - stored.index.ntotal:,} vectors")
    return stored.index


def _take_out(stored: StoredIndex, wanted: Ids) -> tuple[labels.Labels, list[int | str]]:
    """The labels of the wanted ids, and the ids that have none. Strings are erased."""
    if stored.strings is not None:
        strings = as_strings(wanted).tolist()
        found = stored.strings.remove(set(strings))
        missed = [id for id in dict.fromkeys(strings) if id not in found]
        if padded := {id.strip() for id in missed if id.strip() not in (id, "")}:
            found |= stored.strings.remove(padded)
        unknown = [id for id in missed if id.strip() not in found]
        return np.array(list(found.values()), np.int64), unknown
    if wanted.dtype == object:
        if words := [id for id in wanted if not _is_int64(id.strip())]:
            return np.empty(0, np.int64), words
        wanted = np.array([to_integer(id.strip()) for id in wanted], np.int64)
    wanted = np.unique(wanted)
    is_held = np.zeros(len(wanted), bool)
    for held in stored.id_chunks() if len(wanted) else ():
        places = np.minimum(np.searchsorted(wanted, held), len(wanted) - 1)
        is_held[places[wanted[places] == held]] = True
    return wanted, wanted[~is_held].tolist()


@contextmanager
def _opened(path: Path, other_input: object) -> Iterator[StoredIndex]:
    """The index, which no other change can read until the block has ended."""
    if path.is_dir() or Shard.of(path):
        raise ValueError(f"{path}: shards cannot change; merge them, and change the merged index")
    check_output(path, other_input, force=True)
    with changing(path):
        yield StoredIndex.open(path)
