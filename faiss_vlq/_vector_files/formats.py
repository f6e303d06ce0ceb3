"""Opens a vector file by its extension, or a folder of such files."""

from collections.abc import Callable
from pathlib import Path

from faiss_vlq._vector_files.arrow.ipc import IPC_SUFFIXES, open_ipc
from faiss_vlq._vector_files.arrow.parquet import PARQUET_SUFFIXES, open_parquet
from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES, open_binary
from faiss_vlq._vector_files.columns import Request
from faiss_vlq._vector_files.file import NoRows, VectorFile, format_of
from faiss_vlq._vector_files.folder import list_parts
from faiss_vlq._vector_files.hdf5 import HDF5_SUFFIXES, open_hdf5
from faiss_vlq._vector_files.joining import join_parts
from faiss_vlq._vector_files.npz import open_npz
from faiss_vlq._vector_files.safetensors import open_safetensors
from faiss_vlq._vector_files.table import Table
from faiss_vlq._vector_files.text.delimited import TEXT_SUFFIXES, header_lines, open_text
from faiss_vlq._vector_files.text.json_lines import JSON_SUFFIXES, open_json_lines
from faiss_vlq._vector_files.text.lines import has_other_lines


def _open_matrix(file: VectorFile, request: Request) -> Table:
    for option, name in ("--column", request.column), ("--id-column", request.id_column):
        if name is not None:
            raise ValueError(
                f"a {file.suffix} file is one matrix, with no column {name!r} for {option}; "
                "formats with columns are Parquet, CSV, JSON Lines and .npz, among others"
            )
    return open_binary(file)


_READERS: dict[str, Callable[[VectorFile, Request], Table]] = {
    suffix: reader
    for suffixes, reader in (
        ((*VECS_TYPES, *BIN_TYPES, ".npy"), _open_matrix),
        ((".npz",), open_npz),
        (HDF5_SUFFIXES, open_hdf5),
        ((".safetensors",), open_safetensors),
        (PARQUET_SUFFIXES, open_parquet),
        (IPC_SUFFIXES, open_ipc),
        (TEXT_SUFFIXES, open_text),
        (JSON_SUFFIXES, open_json_lines),
    )
    for suffix in suffixes
}
SUFFIXES = tuple(_READERS)
_AS_TEXT = (*TEXT_SUFFIXES, *JSON_SUFFIXES)

# What a file is when a download or an export went wrong, and the formats that do start so.
_MISTAKES = {
    b"\x1f\x8b\x08": ("it is compressed with gzip; end its name in .gz", ()),
    b"\x28\xb5\x2f\xfd": ("it is compressed with Zstandard; decompress it first", ()),
    b"PK\x03\x04": ("it is a zip archive, as .xlsx is; extract or export the vectors", (".npz",)),
    b"PAR1\x15": ("it is a Parquet file; end its name in .parquet", PARQUET_SUFFIXES),
    b"version https://git-lfs": ("it is a Git LFS pointer; run git lfs pull to get the data", ()),
    b"<!DOCTYPE": ("it is a web page; download the data again", ()),
}


def has_vector_magic(path: Path) -> bool:
    """Whether a file, whatever its name, starts as one of the formats does or is laid out so."""
    start, size = VectorFile(path).start(), path.stat().st_size
    first, second = (int.from_bytes(start[i : i + 4], "little") for i in (0, 4))
    is_matrix = any(
        size == 8 + first * second * width or (first > 1 and size % (4 + first * width) == 0)
        for width in (1, 4)
    )
    return is_matrix or start.startswith((b"\x93NUMPY", b"PAR1", b"ARROW1", b"\x89HDF"))


def open_table(path: Path, request: Request) -> Table:
    if path.is_dir():
        parts = list_parts(path, SUFFIXES)
        costly = any(
            format_of(part) in (*_AS_TEXT, ".npz") or VectorFile(part).compression for part in parts
        )
        if format_of(parts[0]) in _AS_TEXT:
            parts = _with_rows(parts)
        return join_parts(parts, _open_file, request, costly)
    table = _open_file(path, request)
    if not len(table) and not request.ids_only:
        raise ValueError(f"{path}: it holds no vectors")
    return table


def _with_rows(parts: list[Path]) -> list[Path]:
    """Leaves out the text parts that have nothing but the header of the largest, if even that."""
    largest = max(parts, key=lambda part: part.stat().st_size)
    header = {"[]"} if format_of(largest) in JSON_SUFFIXES else header_lines(VectorFile(largest))
    return [part for part in parts if part == largest or has_other_lines(VectorFile(part), header)]


def _open_file(path: Path, request: Request) -> Table:
    file = VectorFile(path)
    with file.blamed():
        if not (start := file.start()):
            raise NoRows("the file is empty")
        # The .fbin family starts with a count, which can be any bytes.
        for magic, (mistake, rightful) in _MISTAKES.items():
            if start.startswith(magic) and file.suffix not in (*BIN_TYPES, *rightful):
                raise ValueError(mistake)
        if file.suffix not in _READERS:
            raise ValueError(
                f"the extension must tell the format, and {path.suffix!r} does not; "
                f"use one of {' '.join(SUFFIXES)}"
            )
        if file.suffix not in _AS_TEXT:
            file.unpack()
        table = _READERS[file.suffix](file, request)
    table.files = [path]
    return table
