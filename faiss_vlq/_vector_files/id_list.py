"""A file that lists ids, with or without vectors."""

from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES
from faiss_vlq._vector_files.columns import Request, in_short
from faiss_vlq._vector_files.file import VectorFile, format_of
from faiss_vlq._vector_files.formats import SUFFIXES, open_table
from faiss_vlq._vector_files.id_column import IdColumn, Ids, typed_ids
from faiss_vlq._vector_files.text.delimited import TEXT_SUFFIXES
from faiss_vlq._vector_files.text.json_lines import JSON_SUFFIXES, read_objects
from faiss_vlq._vector_files.text.lines import read_lines
from faiss_vlq._vector_files.text.records import long_cells, records

_FEWEST_VALUES = 4  # after an id, for a line to be a vector and not an id with spaces in it


def read_id_list(path: Path, id_column: str | None, usual_column: str | None) -> Ids:
    """The ids of `id_column`; by default, of `usual_column` if the file has it.

    Those of a plain text file are strings, however they look.
    """
    suffix = format_of(path)
    if not path.is_dir() and (suffix in TEXT_SUFFIXES or suffix not in SUFFIXES):
        return _from_text(path, id_column, usual_column)
    if suffix in (".npy", *VECS_TYPES, *BIN_TYPES) and id_column is None:
        return typed_ids(_from_matrix(path), str(path))
    if suffix in JSON_SUFFIXES:
        file = VectorFile(path)
        with file.blamed(), closing(read_objects(file)) as objects:
            rows = [list(fields.values()) for _, fields in objects]
        if id_column is None and all(len(row) == 1 for row in rows):
            values = [id for (v,) in rows for id in (v if isinstance(v, list) else [v])]
            return typed_ids(values, str(path))
    return _from_table(path, id_column, usual_column, 0)


def _from_matrix(path: Path) -> Ids:
    if format_of(path) != ".npy":
        return np.ravel(open_table(path, Request()).rows)
    file = VectorFile(path)
    with file.blamed(), file.open() as stream:
        return np.ravel(np.load(stream))


def _from_table(path: Path, id_column: str | None, usual: str | None, fewest_values: int) -> Ids:
    table = None
    if id_column is None and usual is not None:
        with suppress(ValueError):
            table = open_table(path, Request(id_column=usual, ids_only=True))
    if table is None:
        table = open_table(path, Request(id_column=id_column, ids_only=True))
    if not table.ids and not fewest_values and len(table.taken.vector) == 1:
        with suppress(ValueError):  # a lone column of integers looks like one dimension
            table = open_table(path, Request(id_column=table.taken.vector[0], ids_only=True))
    if not table.ids or table.rows.shape[1] < fewest_values:
        raise ValueError(f"{path}: no column is named like ids; pass --id-column")
    return IdColumn(str(path), len(table), table.ids).whole()


def _from_text(path: Path, id_column: str | None, usual: str | None) -> Ids:
    with suppress(ValueError):
        return _from_table(path, id_column, usual, _FEWEST_VALUES)
    file = VectorFile(path)
    with file.blamed(), long_cells(), closing(read_lines(file)) as stream:
        lines = [line for line in stream if not line[1].isspace()]
        if not lines:
            return np.empty(0, np.int64)
        if file.suffix in (".csv", ".tsv") or id_column:
            delimiter = max(",;\t", key=lines[0][1].count)
            rows = [record.cells for record in records(iter(lines), delimiter) if record.filled]
        else:
            rows = [[text.rstrip("\r\n")] for _, text in lines]
        header = [cell.strip() for cell in rows[0]] if rows else []
        names = [name for name in ([id_column] if id_column else [usual, "id"]) if name in header]
        # A number is the name of a column only where there is no header.
        if names and names[0] and not names[0].isdigit() and (rows[1:] or file.suffix == ".csv"):
            place, rows = header.index(names[0]), rows[1:]
        elif id_column is None and all(not any(row[1:]) for row in rows):
            place = 0
        else:
            raise ValueError(f"pass --id-column with one of its headings, {in_short(header)}")
    return typed_ids([row[place] if place < len(row) else "" for row in rows], str(path))
