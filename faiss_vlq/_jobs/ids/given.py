"""The ids that a caller names, in a list or in a file, in the terms of one index."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._jobs.stored import StoredIndex
from faiss_vlq._vector_files import IdKind, IdList, Source, open_id_list
from faiss_vlq._vector_files.id_column import Ids, typed_ids
from faiss_vlq._vector_files.text.grammar import to_integer

GivenIds = int | str | Iterable[int] | Iterable[str]


def as_ids(given: GivenIds) -> Ids:
    """A lone string is one id, and not a list of letters."""
    if isinstance(given, str | bytes | int | UUID | np.generic):
        return typed_ids([given], "ids")
    if hasattr(given, "__array__"):
        return typed_ids(np.asarray(given).ravel(), "ids")
    return typed_ids(list(given), "ids")


def as_integers(ids: Ids) -> Ids:
    """A string that is no 64-bit integer becomes -1, which no vector has."""
    if ids.dtype != object:
        return ids
    integers = np.full(len(ids), -1)
    for row, id in enumerate(ids):
        number = to_integer(id.strip())
        if number is not None and -(2**63) <= number < 2**63:
            integers[row] = number
    return integers


def require_integers(chunks: Iterable[Ids], owner: str, index: str) -> None:
    """Refuses string ids, by one that is no integer if there is such a one."""
    example = None
    for ids in chunks:
        if ids.dtype == object and len(ids):
            words = ids[as_integers(ids) == -1]
            if len(words):
                example = words[0]
                break
            example = example or ids[0]
    if example is not None:
        raise ValueError(f"{owner}: it has the id {example!r}, but {index} has integers")


def unpadded(ids: Ids, has: Callable[[Ids], NDArray[np.bool_]]) -> Ids:
    """Ids from a text file, without the spaces around those that the index does not have so."""
    if ids.dtype != object:
        return ids
    rows = [row for row, id in enumerate(ids) if id.strip() not in (id, "")]
    ids = ids.copy()
    for row, is_known in zip(rows, has(ids[rows]), strict=True):
        if not is_known:
            ids[row] = ids[row].strip()
    return ids


def unknown_ids(ids: Ids) -> str:
    first, *others = dict.fromkeys(ids.tolist())
    message = f"it has no id {first!r}"
    if others:
        message += f", nor {len(others):,} more of those given"
    return message


def read_ids_for(
    stored: StoredIndex,
    index: str,
    ids: IdList,
    id_column: str | None = None,
    id_type: IdKind | None = None,
) -> Ids:
    """The ids of a list or a file, which are to be looked up in the index that is named `index`."""
    column = open_id_list(ids, id_column, stored.columns.id, id_type)
    if column.heading is not None:
        refuse_left_out_column(stored, index, column.heading, column.owner)
        is_guess = id_column is None and stored.id_type == "row"
        if is_guess and (stored.unused_id_columns or _holds_vectors(ids, stored)):
            raise ValueError(
                f"{column.owner}: its ids are in the column {column.heading!r}, but {index} has "
                f"row numbers; if that column holds row numbers, pass --id-column {column.heading}"
            )
    return column.whole()


def refuse_left_out_column(stored: StoredIndex, index: str, heading: str, owner: str) -> None:
    """The values of a column that the build did not take for ids would name other vectors."""
    left_out = {*stored.columns.skipped, *stored.unused_id_columns} - {stored.columns.id}
    if heading not in left_out or heading.isdigit():  # a column without a name has its position
        return
    if stored.columns.id:
        known_by = f"the column {stored.columns.id!r}"
    else:
        known_by = "row numbers" if stored.id_type == "row" else "other ids"
    raise ValueError(
        f"{owner}: its ids are in the column {heading!r}, which the build of {index} left out, so "
        f"that knows its vectors by {known_by}; give a plain list of those, or build again with "
        f"--id-column {heading}"
    )


def _holds_vectors(ids: IdList, stored: StoredIndex) -> bool:
    """Then the file is an export of documents, and its ids are likely to be their own."""
    if isinstance(ids, str | os.PathLike):
        with suppress(ValueError):
            return bool(Source(Path(ids), previous=stored.columns).d == stored.index.d)
    return False
