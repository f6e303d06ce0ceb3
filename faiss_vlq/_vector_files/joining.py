"""The parts of a folder, read as one file."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from faiss_vlq._vector_files.columns import ColumnNames, Request, in_short
from faiss_vlq._vector_files.file import NoRows
from faiss_vlq._vector_files.id_column import typed_ids
from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.scratch import Chunk, decode_once
from faiss_vlq._vector_files.table import CHUNK_VALUES, Streamed, Table


class _Part(NamedTuple):
    """What is kept of a part once it is closed."""

    path: Path
    n: int
    d: int
    dtype: np.dtype[Any]
    columns: ColumnNames
    likely_ids: tuple[str, ...]


def join_parts(
    paths: list[Path], open_part: Callable[[Path, Request], Table], request: Request, costly: bool
) -> Table:
    """Parts are open one at a time. Those that are `costly` to open are decoded once."""
    parts: list[_Part] = []

    def next_request() -> Request:
        if not parts:
            return request
        return replace(request, previous=parts[0].columns, id_column=parts[0].columns.id)

    def tables() -> Iterator[Table]:
        for path in paths:
            try:
                table = open_part(path, next_request())
            except NoRows:  # Spark writes a part for an empty partition too
                continue
            if len(table):
                n, d = table.rows.shape
                parts.append(_Part(path, n, d, table.rows.dtype, table.columns, table.likely_ids))
                _check_alike(parts[-1], parts[0])
                yield table
        if not parts:
            raise ValueError(f"{paths[0].parent}: all its parts are empty")

    def read_part(number: int) -> list[Table]:
        return [open_part(parts[number].path, next_request())]

    def read_ids() -> Iterator[Any]:
        for part in parts:
            table = open_part(part.path, replace(next_request(), ids_only=True))
            yield from _ids(table, part.path)

    rows: Any
    if costly:
        chunks = (chunk for table in tables() for chunk in _chunks(table, parts[-1].path))
        rows, ids = decode_once(chunks, np.float32)
    else:
        sizes = list(map(len, tables()))
        dtype = np.result_type(*{part.dtype for part in parts})
        rows, ids = Streamed(sizes, read_part, dtype, parts[0].d), read_ids
    firsts = [0, *accumulate(part.n for part in parts)]

    def place(row: int) -> str:
        number = bisect_right(firsts, row) - 1
        return f"row {row:,} (row {row - firsts[number]:,} of {parts[number].path.name})"

    columns, likely = parts[0].columns, parts[0].likely_ids
    remark = f"its parts are {in_short([part.path.name for part in parts])}, {len(parts)} in all"
    return Table(rows, ids if columns.id else None, columns, likely, [remark], paths, place=place)


def _check_alike(part: _Part, first: _Part) -> None:
    model = f"those of {first.path.name}"
    if part.d != first.d:
        raise ValueError(
            f"{part.path}: its vectors have {part.d} dimensions, but {model} {first.d}"
        )
    if part.d and part.columns.vector != first.columns.vector:
        raise ValueError(
            f"{part.path}: its vectors are in {in_short(part.columns.vector)}, "
            f"but {model} in {in_short(first.columns.vector)}"
        )


def _ids(part: Table, path: Path) -> Iterator[Any]:
    """Checked here, where an error can name the part."""
    row = 0
    for values in part.ids() if part.ids else ():
        yield typed_ids(values, str(path), row)
        row += len(values)


def _chunks(part: Table, path: Path) -> Iterator[Chunk]:
    d = part.rows.shape[1]
    step = CHUNK_VALUES // max(d, 1) + 1
    for row in range(0, len(part), step):
        if d:
            yield part[row : row + step], []
        else:  # only the ids were asked for, but the rows must be counted
            yield np.empty((min(step, len(part) - row), 0)), []
        release_pages(part.rows)
    for ids in _ids(part, path):
        yield np.empty(0), ids.tolist()
