"""A list of ids: in memory, in a file of its own, or in a column beside vectors."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES, npy_header
from faiss_vlq._vector_files.columns import IdKind, Request, in_short
from faiss_vlq._vector_files.file import StrPath, VectorFile, format_of
from faiss_vlq._vector_files.formats import SUFFIXES, open_table
from faiss_vlq._vector_files.id_column import IdColumn, Ids
from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.scratch import Chunk, decode_once
from faiss_vlq._vector_files.table import Table
from faiss_vlq._vector_files.text.delimited import TEXT_SUFFIXES
from faiss_vlq._vector_files.text.grammar import to_integer
from faiss_vlq._vector_files.text.json_lines import JSON_SUFFIXES, WHOLE_LINE, read_objects
from faiss_vlq._vector_files.text.lines import Line, read_lines
from faiss_vlq._vector_files.text.records import check_quotes, records

IdList = StrPath | Iterable[int | str]

_FEWEST_VALUES = 4  # after an id, for a line to be a vector and not an id with spaces in it
_CHUNK_IDS = 1 << 16


def open_id_list(
    ids: IdList,
    id_column: str | None = None,
    usual_column: str | None = None,
    id_type: IdKind | None = None,
    digits_are_integers: bool = False,
) -> IdColumn:
    """The ids of `id_column`; by default, of `usual_column` if the file has it.

    Without `id_type`, those of a text file that holds no vectors are strings, however they look.
    With `digits_are_integers`, they are integers if all of them can be, as beside vectors.
    """
    if not isinstance(ids, str | os.PathLike):
        if id_column is not None:
            raise ValueError(f"a list of ids has no column {id_column!r}; give a file")
        values = np.ravel(ids) if isinstance(ids, np.ndarray) else list(ids)
        return _of_values("ids", values, id_type)

    path = Path(ids)
    suffix = None if path.is_dir() else format_of(path)
    request = Request(id_column=id_column, id_type=id_type, ids_only=True)
    if suffix is not None and (suffix in TEXT_SUFFIXES or suffix not in SUFFIXES):
        with suppress(ValueError):
            table = _open_with_ids(path, request, usual_column)
            if table.rows.shape[1] >= _FEWEST_VALUES:
                return _of_table(path, table, id_type)
        return _of_text(VectorFile(path), request, usual_column, digits_are_integers)
    if id_column is None and suffix in (".npy", *VECS_TYPES, *BIN_TYPES):
        return _of_values(str(path), _matrix_values(path), id_type)
    if id_column is None and suffix in JSON_SUFFIXES:
        bare = _bare_json(VectorFile(path))
        if bare is not None:
            return _of_values(str(path), bare[0], id_type, heading=bare[1])

    table = _open_with_ids(path, request, usual_column)
    if not table.ids and len(table.columns.vector) == 1:
        with suppress(ValueError):  # a lone column of integers looks like one dimension
            table = open_table(path, replace(request, id_column=table.columns.vector[0]))
    return _of_table(path, table, id_type)


def _of_values(
    owner: str, values: Any, id_type: IdKind | None, heading: str | None = None
) -> IdColumn:
    def chunks() -> Iterator[Any]:
        for first in range(0, len(values), _CHUNK_IDS):
            yield values[first : first + _CHUNK_IDS]
            release_pages(values)

    return IdColumn(owner, len(values), chunks, id_type, heading)


def _matrix_values(path: Path) -> Ids:
    if format_of(path) != ".npy":
        return np.ravel(open_table(path, Request()).rows)
    file = VectorFile(path)
    file.unpack()
    with file.blamed(), file.open() as stream:
        if npy_header(stream)[2].hasobject:
            raise ValueError("its ids are pickled, and are not read; save ids.astype(str)")
        return np.ravel(np.load(file.location, mmap_mode="r"))


def _bare_json(file: VectorFile) -> tuple[list[Any], str | None] | None:
    """The ids, and their field, of a file that has nothing else. It may be one JSON list."""
    with file.blamed():
        if file.suffix == ".json" and file.start().lstrip().startswith(b"["):
            with file.open() as stream, suppress(json.JSONDecodeError, RecursionError):
                whole = json.load(stream)
                if not any(isinstance(value, dict | list) for value in whole):
                    return whole, None
        ids, heading = [], None
        with closing(read_objects(file)) as objects:
            for _, fields in objects:
                if len(fields) != 1:
                    return None
                ((heading, value),) = fields.items()
                ids += value if isinstance(value, list) else [value]
    return ids, None if heading == WHOLE_LINE else heading


def _open_with_ids(path: Path, request: Request, usual_column: str | None) -> Table:
    if request.id_column is None and usual_column is not None:
        with suppress(ValueError):
            return open_table(path, replace(request, id_column=usual_column))
    return open_table(path, request)


def _of_table(path: Path, table: Table, id_type: IdKind | None) -> IdColumn:
    if not table.ids:
        raise ValueError(f"{path}: no column is named like ids; pass --id-column")
    return IdColumn(str(path), len(table), table.ids, id_type, table.columns.id)


def _of_text(
    file: VectorFile, request: Request, usual_column: str | None, digits_are_integers: bool
) -> IdColumn:
    """An id on each line, or a table without vectors."""
    n, are_integers = 0, digits_are_integers and request.id_type is None

    def chunks(ids: Iterator[str]) -> Iterator[Chunk]:
        nonlocal n, are_integers
        while chunk := list(islice(ids, _CHUNK_IDS)):
            n += len(chunk)
            are_integers = are_integers and None not in _integers(chunk)
            yield np.empty(0), chunk

    with file.blamed(), closing(read_lines(file)) as stream:
        lines = (line for line in stream if not line[1].isspace())
        heading, ids = _text_column(lines, file.suffix, request.id_column, usual_column)
        _, as_written = decode_once(chunks(ids), np.float32)

    if are_integers:
        return IdColumn(str(file), n, lambda: map(_integers, as_written()), heading=heading)
    return IdColumn(str(file), n, as_written, request.id_type, heading)


def _integers(ids: list[str]) -> list[int | None]:
    return [to_integer(id.strip()) for id in ids]


def _table_rows(lines: Iterator[Line], delimiter: str) -> Iterator[list[str]]:
    for record in records(lines, delimiter):
        check_quotes(record, delimiter)
        if record.filled:
            yield record.fields


def _text_column(
    lines: Iterator[Line], suffix: str, id_column: str | None, usual_column: str | None
) -> tuple[str | None, Iterator[str]]:
    """The heading of the ids, if they have one, and the ids."""
    first = next(lines, None)
    if first is None:
        return None, iter(())
    lines = chain([first], lines)
    if suffix in (".csv", ".tsv") or id_column:
        rows = _table_rows(lines, delimiter=max(",;\t", key=first[1].count))
    else:
        rows = ([text.rstrip("\r\n")] for _, text in lines)

    start = list(islice(rows, 2))
    header = [name.strip() for name in start[0]] if start else []
    wanted = [id_column] if id_column else [usual_column, "id", "ID", "Id"]
    heading = next((name for name in wanted if name in header), None)
    # A number is the name of a column only where there is no header.
    if heading and not heading.isdigit() and (len(start) > 1 or suffix == ".csv"):
        place = header.index(heading)
        return heading, (row[place] if place < len(row) else "" for row in chain(start[1:], rows))

    def only_field(row: list[str]) -> str:
        if id_column is not None or any(row[1:]):
            raise ValueError(f"pass --id-column with one of its headings, {in_short(header)}")
        return row[0]

    return None, map(only_field, chain(start, rows))
