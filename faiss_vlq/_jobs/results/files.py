"""Writing search results, and telling such a file from one of vectors."""

import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from faiss_vlq._atomic import replacing
from faiss_vlq._jobs.output_checks import check_output
from faiss_vlq._jobs.results import Found
from faiss_vlq._jobs.stored import IdType
from faiss_vlq._vector_files import write_vectors
from faiss_vlq._vector_files.binary import npy_header
from faiss_vlq._vector_files.id_column import Ids
from faiss_vlq._vector_files.reading import read_vectors

SUFFIXES = (".ivecs", ".ibin", ".npy", ".csv", ".jsonl")

_CSV_HEADER = b"query,rank,id,distance\n"
_JSON_START = re.compile(rb'\{"query": ("(\\.|[^"\\])*"|-?\d+), "ids": \[')
# What a spreadsheet would run. Some first drop white space and control characters, and in East
# Asian locales the signs' full-width forms count too.
_FORMULA = re.compile(r"[\s\x00-\x20\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.I | re.ASCII)


def check_results_file(path: Path, *inputs: Path | None, force: bool) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{path}: results are written as {', '.join(SUFFIXES)}; use one of those")
    check_output(path, *inputs, force=force, is_replaceable=_holds_results)


def check_id_type(path: Path, id_type: IdType) -> None:
    if path.suffix.lower() in (".ivecs", ".ibin") and id_type in ("int64", "string"):
        kind = "strings" if id_type == "string" else "larger"
        raise ValueError(
            f"{path}: it holds 32-bit integers, and the index's ids are {kind}; "
            "use .jsonl, .csv or .npy"
        )


def _holds_results(path: Path) -> bool:
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as file:
            if suffix == ".csv":
                return file.read(len(_CSV_HEADER)) == _CSV_HEADER
            if suffix == ".jsonl":
                return bool(_JSON_START.match(file.read(1 << 16)))
            if suffix == ".npy":
                shape, _, dtype = npy_header(file)
                if len(shape) != 2 or dtype != np.int64:
                    return len(shape) == 2 and dtype.kind == "U"
        # A query finds no id twice, while the values of integer vectors do repeat.
        ids = np.sort(read_vectors(path)[:1000], axis=1)
    except ValueError:
        return False
    return not ((ids[:, 1:] == ids[:, :-1]) & (ids[:, 1:] != -1)).any()


def write_results(path: Path, found: Found, query_ids: Ids) -> None:
    if writer := {".csv": write_csv, ".jsonl": _write_json_lines}.get(path.suffix.lower()):
        with replacing(path) as file:
            writer(file, found, query_ids)
    elif found.ids.dtype == object:
        write_vectors(path, np.where(found.labels == -1, "", found.ids).astype(str))
    else:
        write_vectors(path, found.ids)


def _by_query(found: Found, query_ids: Ids) -> Iterator[tuple[Any, list[Any], list[str]]]:
    """A query that found fewer than k has shorter lists. A distance has a float32's digits."""
    for query, distances, labels, ids in zip(query_ids.tolist(), *found[:3], strict=True):
        yield query, ids[labels != -1].tolist(), list(map(str, distances[labels != -1]))


def write_csv(file: BinaryIO, found: Found, query_ids: Ids) -> None:
    """One line a neighbour."""
    file.write(_CSV_HEADER)
    for query, ids, distances in _by_query(found, query_ids):
        hits, name = enumerate(zip(ids, distances, strict=True), 1), _cell(query)
        lines = (f"{name},{rank},{_cell(id)},{distance}\n" for rank, (id, distance) in hits)
        file.write("".join(lines).encode())


def _cell(id: int | str) -> int | str:
    if not isinstance(id, str):
        return id
    if _FORMULA.match(id) and not _NUMBER.fullmatch(id):
        id = f"'{id}"
    # Spreadsheets of many countries split at semicolons, and some at tabs.
    is_plain = not re.search(r'[,;"\t\r\n]|^ | $', id)
    return id if is_plain else '"{}"'.format(id.replace('"', '""'))


def _write_json_lines(file: BinaryIO, found: Found, query_ids: Ids) -> None:
    for query, ids, distances in _by_query(found, query_ids):
        numbers = [number if math.isfinite(number) else None for number in map(float, distances)]
        file.write(f"{json.dumps({'query': query, 'ids': ids, 'distances': numbers})}\n".encode())
