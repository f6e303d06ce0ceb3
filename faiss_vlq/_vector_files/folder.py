"""A folder of parts, as Spark, Dask and Hugging Face datasets write one, read as one file."""

import json
import re
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from faiss_vlq._vector_files.columns import Request, in_short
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
    files, folders = [], []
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


def join_parts(
    paths: list[Path], open_part: Callable[[Path, Request], Table], request: Request, costly: bool
) -> Table:
    """Parts are open one at a time. Those that are `costly` to open are decoded once."""
    sizes: list[int] = []
    filled: list[Path] = []
    types, likely, first = [], (), None

    def parts() -> Iterator[Table]:
        nonlocal first, likely, request
        for path in paths:
            # Spark writes a part for an empty partition too.
            if not path.stat().st_size or not len(part := open_part(path, request)):
                continue
            if first is None:
                first, likely = replace(part, rows=part.rows.shape[1]), part.likely_ids
                request = replace(request, like=part.taken, id_column=part.taken.id)
            _check_alike(part, path, first, (filled or [path])[0])
            sizes.append(len(part))
            types.append(part.rows.dtype)
            filled.append(path)
            yield part

    def read_ids() -> Iterator[Any]:
        for path in filled:
            yield from _ids(open_part(path, replace(request, ids_only=True)), path)

    rows: Any
    if costly:
        chunks = (chunk for part in parts() for chunk in _chunks(part, filled[-1]))
        rows, ids = decode_once(chunks, np.float32)
    else:
        for _ in parts():
            pass
    if first is None:
        raise ValueError(f"{paths[0].parent}: all its parts are empty")
    if not costly:
        dtype, ids = np.result_type(*types), read_ids
        rows = Streamed(sizes, lambda i: [open_part(filled[i], request)], dtype, first.rows)
    firsts = np.cumsum([0, *sizes]).tolist()

    def place(row: int) -> str:
        part = bisect_right(firsts, row) - 1
        return f"row {row:,} (row {row - firsts[part]:,} of {filled[part].name})"

    remark = f"its parts are {in_short([path.name for path in filled])}, {len(filled)} in all"
    return Table(rows, first.ids and ids, first.taken, likely, [remark], paths, place=place)


def _check_alike(part: Table, path: Path, first: Table, first_path: Path) -> None:
    if (d := part.rows.shape[1]) != first.rows:
        raise ValueError(
            f"{path}: its vectors have {d} dimensions, but those of {first_path.name} {first.rows}"
        )
    if d and part.taken.vector != first.taken.vector:
        raise ValueError(
            f"{path}: its vectors are in {in_short(part.taken.vector)}, but those of "
            f"{first_path.name} in {in_short(first.taken.vector)}"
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
        yield (part[row : row + step] if d else np.empty((min(step, len(part) - row), 0))), []
        release_pages(part.rows)
    for ids in _ids(part, path):
        yield np.empty(0), ids.tolist()
