"""The binary formats: TEXMEX (.fvecs), DiskANN and big-ann (.fbin), and NumPy (.npy)."""

import math
import tokenize
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from faiss_vlq._vector_files.file import NoRows, VectorFile
from faiss_vlq._vector_files.mapping import map_array, release_pages
from faiss_vlq._vector_files.table import Table

# Each row is an int32 dimension and then its values.
VECS_TYPES = {".fvecs": "<f4", ".bvecs": "u1", ".ivecs": "<i4"}
# A uint32 count and a uint32 dimension, and then all the values.
BIN_TYPES = {".fbin": "<f4", ".u8bin": "u1", ".i8bin": "i1", ".ibin": "<i4"}

_CHECK_ALL_BYTES = 64 << 20  # in a larger file, opening checks only a sample of the rows
_CHECKED_AT_ONCE_BYTES = 1 << 23
_SAMPLED_ROWS = 64


def open_binary(file: VectorFile) -> Table:
    if file.suffix in VECS_TYPES:
        return _open_vecs(file)
    return Table(_map_npy(file) if file.suffix == ".npy" else _map_bin(file))


def _open_vecs(path: VectorFile) -> Table:
    suffix, size = path.suffix, path.location.stat().st_size
    dtype = np.dtype(VECS_TYPES[suffix])
    (d,) = _header(path, "<i4", 1)
    row_bytes = 4 + d * dtype.itemsize
    if d <= 0 or row_bytes > size:
        raise ValueError(
            f"{path}: row 0 declares {d:,} dimensions, which a file of {size:,} bytes cannot hold; "
            f"it is truncated, or not a little-endian {suffix} file"
        )
    n, spare = divmod(size, row_bytes)
    rows = map_array(path.location, np.uint8, (n, row_bytes))
    dimensions = rows[:, :4].view("<i4")[:, 0]
    step = 1 if size <= _CHECK_ALL_BYTES else max(1, n // _SAMPLED_ROWS)
    are_alike = dimensions[-1] == d
    window = max(_CHECKED_AT_ONCE_BYTES // row_bytes, step)  # a touched row maps its surroundings
    for first in range(0, n, window):
        are_alike &= (dimensions[first : first + window : step] == d).all()
        release_pages(rows)
    if not are_alike:
        for first in range(0, n, 1 << 16):
            _check_dimensions(path, dimensions, np.arange(first, min(first + (1 << 16), n)))
    release_pages(rows)
    if spare:
        raise ValueError(
            f"{path}: row {n:,} (at byte {n * row_bytes:,}) has {spare:,} of the {row_bytes:,} "
            f"bytes that {d} dimensions take; the file is truncated or ragged"
        )
    return Table(rows[:, 4:].view(dtype), check=partial(_check_dimensions, path, dimensions))


def _check_dimensions(
    path: VectorFile, dimensions: NDArray[np.int32], rows: NDArray[np.int64]
) -> None:
    wrong = rows[dimensions[rows] != dimensions[0]]
    if len(wrong):
        row = wrong[0]
        raise ValueError(
            f"{path}: row {row:,} (at byte {row * dimensions.strides[0]:,}) declares "
            f"{dimensions[row]} dimensions but row 0 has {dimensions[0]}; the file is ragged or "
            f"damaged, or its values are not of the type that {path.suffix} stands for"
        )


def _map_bin(path: VectorFile) -> NDArray[Any]:
    suffix, size = path.suffix, path.location.stat().st_size
    dtype = np.dtype(BIN_TYPES[suffix])
    n, d = _header(path, "<u4", 2)
    # The ground truth of big-ann-benchmarks follows its ids with as many distances.
    if not (suffix == ".ibin" and size == 8 + 8 * n * d):
        _check_size(path, 8, n, d, dtype, f"or it is not a {suffix} file")
    return map_array(path.location, dtype, (n, d), 8)


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """The shape, whether it is in Fortran's order, and the type."""
    try:
        if npy_format.read_magic(stream) == (1, 0):
            return npy_format.read_array_header_1_0(stream)
        return npy_format.read_array_header_2_0(stream)
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"its header is not that of a .npy file ({error})") from None


def _map_npy(path: VectorFile) -> NDArray[Any]:
    with path.open() as stream:
        shape, fortran, dtype = npy_header(stream)
        offset = stream.tell()
    n, d = check_array(path, shape, dtype)
    _check_size(path, offset, n, d, dtype, "or several arrays were saved into it")
    return map_array(path.location, dtype, (n, d), offset, "F" if fortran else "C")


def check_array(name: object, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[int, int]:
    """The count and dimension of an array of vectors. A one-dimensional array is one vector."""
    if dtype.kind not in "biuf":
        raise ValueError(f"{name}: it holds values of type {dtype}, and vectors are real numbers")
    if len(shape) not in (1, 2):
        raise ValueError(f"{name}: its shape is {shape}; reshape it to one vector a row")
    if min(shape) <= 0:
        kind = NoRows if shape[0] == 0 else ValueError
        raise kind(f"{name}: it holds no vectors (its shape is {shape})")
    return math.prod(shape[:-1]), shape[-1]


def _header(path: VectorFile, dtype: str, count: int) -> list[int]:
    values = np.fromfile(path.location, dtype, count)
    if len(values) < count:
        raise ValueError(f"{path}: it ends inside its {4 * count}-byte header; it is truncated")
    return [int(value) for value in values]


def _check_size(
    path: VectorFile, offset: int, n: int, d: int, dtype: np.dtype[Any], hint: str
) -> None:
    size, row_bytes = path.location.stat().st_size, d * dtype.itemsize
    if n or size == offset:  # a count of 0 before more bytes is a header that was never filled in
        check_array(path, (n, d), dtype)
    expected = offset + n * row_bytes
    declared = f"{path}: the header declares {n:,} x {d:,} {dtype.name} values, {expected:,} bytes"
    if size < expected:
        raise ValueError(
            f"{declared}, but the file ends at byte {size:,}, in row "
            f"{(size - offset) // row_bytes:,}; it is truncated, or of another format"
        )
    if size > expected:
        raise ValueError(f"{declared}, but the file has {size:,}; the header is wrong, {hint}")
