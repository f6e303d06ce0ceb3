"""Reading a file whole: its vectors, its ids, or the neighbours that it lists."""

from contextlib import closing
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index_file import notes
from faiss_vlq._vector_files.columns import IdKind, Request
from faiss_vlq._vector_files.file import StrPath, VectorFile, format_of
from faiss_vlq._vector_files.formats import SUFFIXES, open_table
from faiss_vlq._vector_files.id_column import IdColumn, Ids, typed_ids
from faiss_vlq._vector_files.text.delimited import TEXT_SUFFIXES
from faiss_vlq._vector_files.text.json_lines import JSON_SUFFIXES, read_objects


def read_vectors(
    path: StrPath, dataset: str | None = None, column: str | None = None
) -> NDArray[Any]:
    """The vectors of a file, or of a folder of parts, one a row.

    The extension gives the format: .fvecs, .bvecs, .ivecs, .fbin, .u8bin, .i8bin, .ibin, .npy,
    .npz, .hdf5, .safetensors, .parquet, .arrow, .feather, .jsonl, .csv, .tsv, .txt or .vec, with
    or without .gz. A plain matrix is mapped read-only. Values keep their type, but text and
    bfloat16 become float32. `column` names the column or array that holds the vectors, or columns
    as in "v0:v15", where the file leaves a doubt. `dataset` picks one from an HDF5 file, by
    default "train" or the only one, and means nothing to the other formats.

    Raises ValueError, naming the place, if the file is truncated, ragged or ambiguous.
    """
    rows = open_table(Path(path), Request(column, dataset=dataset)).rows
    if format_of(Path(path)) in (*TEXT_SUFFIXES, *JSON_SUFFIXES):
        return np.array(rows)
    return rows if isinstance(rows, np.ndarray) else np.asarray(rows[:])


def read_ids(
    path: StrPath, id_column: str | None = None, *, id_type: IdKind | None = None
) -> Ids | None:
    """The ids of a vector file's rows, as an array of int64 or of strings; None if it has none.

    They are in `id_column` or, by default, the column that is named like ids. `id_type`, "int" or
    "string", decides what ids of digits are; by default they are integers if all the ids are.

    For an index file that was built with string ids, this gives the string for each number that
    `faiss.read_index(path).search` returns, and None for a number that is not in use.
    """
    path = Path(path)
    if path.is_file() and format_of(path) not in SUFFIXES and notes.is_index(path):
        strings = notes.open_file(path, faiss.IO_FLAG_MMAP | faiss.IO_FLAG_READ_ONLY).strings
        return None if strings is None else strings.of(np.arange(strings.stop))
    table = open_table(path, Request(id_column=id_column, id_type=id_type, ids_only=True))
    return IdColumn(str(path), len(table), table.ids, id_type).whole() if table.ids else None


def read_neighbours(path: StrPath) -> Ids:
    """A table of ids, such as ground truth. Only the JSON Lines of a search can hold strings."""
    path = Path(path)
    if format_of(path) in JSON_SUFFIXES and (found := _listed_ids(VectorFile(path))) is not None:
        return found
    rows = np.asarray(open_table(path, Request(dataset="neighbors", neighbours=True)).rows[:])
    if rows.dtype.kind == "f":
        wrong = ~np.isfinite(rows) | (rows != np.floor(rows))
        wrong |= np.abs(rows) > np.float64(2**53)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise ValueError(f"{path}: row {row:,} holds {rows[row, column]}, which is not an id")
    return rows.astype(np.int64)


def _listed_ids(file: VectorFile) -> Ids | None:
    with file.blamed(), closing(read_objects(file)) as objects:
        lists = [fields.get("ids") for _, fields in objects]
    if not lists or not all(isinstance(ids, list) and ids for ids in lists):
        return None
    k = min(len(ids or ()) for ids in lists)
    return typed_ids([id for ids in lists for id in (ids or [])[:k]], str(file)).reshape(-1, k)
