"""A folder of parts, as Spark, Dask and Hugging Face datasets write one, read as one file."""

import json
import re
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from faiss_vlq._vector_files.columns import ColumnNames, Request, in_short
from faiss_vlq._vector_files.file import format_of
from faiss_vlq._vector_files.id_column import typed_ids
from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.scratch import Chunk, decode_once
from faiss_vlq._vector_files.table import CHUNK_VALUES, Streamed, Table

_PAPERWORK = re.compile(
    r"[._].*|(readme|license|licence|notice)(\..*)?|(state|dataset_info|dataset_dict)\.json", re.I
)
_ONE_OF = re.compile(r"\d+-of-(\d+)")
# Files with different ones of these in their names are different sets, and no parts of one.
_ROLES = "base|train", "learn", "query|queries|test", "validation|valid|val|dev", "groundtruth|gt"


def list_parts(folder: Path, suffixes: Collection[str]) -> list[Path]:
    """In natural order, so part-2 comes before part-10."""
    if listed := _saved_by_datasets(folder):
        return listed
    files, folders = _contents(folder)
    parts = [path for path in files if format_of(path) in suffixes]
    parts = [path for path in parts if format_of(path) != ".json"] or parts
    nested = [f for f in folders if any(format_of(p) in suffixes for p in _contents(f)[0])]
    if nested:
        names = in_short([str(path) for path in nested])
        raise ValueError(f"{folder}: it has vectors in other folders; give one of {names}")
    if not parts:
        raise ValueError(
            f"{folder}: the folder has no vector files; they end in {' '.join(suffixes)}"
        )

    shapes = {_shape(part) for part in parts}
    strays = [path for path in set(files) - set(parts) if _shape(path) in shapes]
    for path in strays:  # a part that is still being downloaded, say
        if path.name.partition(".")[0] not in {part.name.partition(".")[0] for part in parts}:
            raise ValueError(f"{path}: it is named like a part, but its extension is no format's")
    for kind, key in ("formats", format_of), ("sets of vectors", _role):
        examples = {key(part): part.name for part in reversed(parts)}
        if len(examples) > 1:
            raise ValueError(
                f"{folder}: it holds different {kind} ({', '.join(sorted(examples.values()))}); "
                "give one file, or a folder with only the parts of one set"
            )
    if (match := _ONE_OF.search(parts[0].name)) and len(parts) != int(match[1]):
        raise ValueError(f"{folder}: it has {len(parts)} parts, but {parts[0].name} says otherwise")
    return parts


def _saved_by_datasets(folder: Path) -> list[Path]:
    """Its list leaves out the cache files that Dataset.map puts beside the parts."""
    try:
        state = json.loads((folder / "state.json").read_bytes())
        return [folder / Path(entry["filename"]).name for entry in state["_data_files"]]
    except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
        return []


def _contents(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files, with those of partitions like year=2024, and the other folders."""
    files: list[Path] = []
    folders: list[Path] = []
    for path in sorted(folder.iterdir(), key=_natural):
        if _PAPERWORK.fullmatch(path.name):
            continue
        if not path.is_dir():
            files.append(path)
        elif "=" in path.name:
            inner = _contents(path)
            files, folders = files + inner[0], folders + inner[1]
        else:
            folders.append(path)
    return files, folders


def _natural(path: Path) -> tuple[list[int | str], str]:
    pieces = re.split(r"([0-9]+)", path.name.lower())
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], path.name


def _shape(path: Path) -> str:
    return re.sub(r"[0-9]+", "0", path.name.partition(".")[0])


def _role(path: Path) -> str | None:
    name = path.name.lower()
    return next((r for r in _ROLES if re.search(rf"(?<![a-z])({r})(?![a-z])", name)), None)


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
            # Spark writes a part for an empty partition too.
            if path.stat().st_size and len(table := open_part(path, next_request())):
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
