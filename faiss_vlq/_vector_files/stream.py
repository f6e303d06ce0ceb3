"""Vectors that can be read only once, and whose number is not known: a pipe, or an iterable."""

import io
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES, check_array, npy_header
from faiss_vlq._vector_files.file import StrPath
from faiss_vlq._vector_files.id_column import Ids, typed_ids
from faiss_vlq._vector_files.source import BATCH_BYTES

# A batch is an array of vectors, or a pair of that and their ids.
Batches = Iterable[Any]

_STANDARD_INPUT = "-"
_NPY_MAGIC = b"\x93NUMPY"


def is_stream(vectors: object) -> bool:
    """Of lists, only one of batches is: a list of vectors is one array."""
    if isinstance(vectors, str | os.PathLike):
        if not os.path.exists(vectors):
            return os.fspath(vectors) == _STANDARD_INPUT
        mode = os.stat(vectors).st_mode
        return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)
    if isinstance(vectors, list | tuple):
        return bool(vectors) and np.ndim(_split(vectors[0])[0]) == 2
    return isinstance(vectors, Iterable) and not hasattr(vectors, "__array__")


class Stream:
    """Iterating gives checked float32 batches of `d` dimensions, each with its ids or None."""

    def __init__(self, vectors: StrPath | Batches, d: int) -> None:
        self._vectors, self._d = vectors, d
        self.name = "the stream"
        if isinstance(vectors, str | os.PathLike):
            is_standard = os.fspath(vectors) == _STANDARD_INPUT
            self.name = "standard input" if is_standard else os.fspath(vectors)

    def __iter__(self) -> Iterator[tuple[NDArray[np.float32], Ids | None]]:
        first = 0
        for batch in self._batches():
            values, ids = _split(batch)
            x = self._checked(np.asarray(values), first)
            if ids is not None:
                ids = typed_ids(ids if isinstance(ids, np.ndarray) else list(ids), self.name, first)
                if len(ids) != len(x):
                    raise ValueError(
                        f"{self.name}: the batch at row {first:,} has {len(x):,} vectors but "
                        f"{len(ids):,} ids"
                    )
            if len(x):
                yield x, ids
            first += len(x)

    def _batches(self) -> Iterator[Any]:
        if not isinstance(self._vectors, str | os.PathLike):
            yield from self._vectors
            return
        is_standard = os.fspath(self._vectors) == _STANDARD_INPUT
        with open(0 if is_standard else self._vectors, "rb", closefd=not is_standard) as pipe:
            try:
                yield from _read_pipe(pipe, Path(self._vectors).suffix.lower(), self._d)
            except ValueError as error:
                raise ValueError(f"{self.name}: {error}") from None

    def _checked(self, values: NDArray[Any], first: int) -> NDArray[np.float32]:
        if values.shape[:1] == (0,):
            return np.empty((0, self._d), np.float32)
        place = f"{self.name}: the batch at row {first:,}"
        values = values.reshape(check_array(place, values.shape, values.dtype))
        if values.shape[1] != self._d:
            raise ValueError(f"{place} has {values.shape[1]} dimensions, the index has {self._d}")
        with np.errstate(over="ignore"):
            x = np.ascontiguousarray(values, np.float32)
        if values.dtype.kind == "f" and not np.isfinite(x).all():
            row, column = np.argwhere(~np.isfinite(x))[0]
            raise ValueError(
                f"{self.name}: row {first + row:,}, column {column} (counting from 0) holds "
                f"{values[row, column]}, which is not a finite float32; mend or remove it"
            )
        return x


def _split(batch: Any) -> tuple[Any, Any]:
    if isinstance(batch, tuple) and len(batch) == 2 and np.ndim(batch[0]) == 2:
        return batch
    return batch, None


class _Replayed(io.RawIOBase):
    """A pipe, with the bytes that were already taken from it put back in front."""

    def __init__(self, start: bytes, pipe: io.BufferedReader) -> None:
        self._start, self._pipe = io.BytesIO(start), pipe

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._start.readinto(buffer) or self._pipe.readinto1(buffer)


def _read_pipe(pipe: io.BufferedReader, suffix: str, d: int) -> Iterator[NDArray[Any]]:
    if suffix not in (*VECS_TYPES, *BIN_TYPES, ".npy"):
        start = pipe.read(max(4 * (4 + d), 64))
        if not start:
            return
        suffix = _format_by_contents(start, d)
        pipe = io.BufferedReader(_Replayed(start, pipe))
    if suffix in VECS_TYPES:
        yield from _read_vecs(pipe, np.dtype(VECS_TYPES[suffix]), d)
    elif suffix in BIN_TYPES:
        n, width = next(_read_rows(pipe, np.dtype("<u4"), 1, 2))[0].tolist()
        yield from _read_rows(pipe, np.dtype(BIN_TYPES[suffix]), n, width)
        if pipe.read(1):
            raise ValueError(f"it goes on after the {n:,} vectors that its header declares")
    else:
        while pipe.peek(1):  # np.save may have been called any number of times
            shape, is_fortran, dtype = npy_header(pipe)
            if is_fortran:
                raise ValueError("an array in it is in Fortran's order; save a C-ordered copy")
            if 0 not in shape:
                yield from _read_rows(pipe, dtype, *check_array("an array in it", shape, dtype))


def _format_by_contents(start: bytes, d: int) -> str:
    """`start` is as long as a row of .fvecs or four of .bvecs, unless the pipe is shorter."""
    if start.startswith(_NPY_MAGIC):
        return ".npy"
    header = d.to_bytes(4, "little")
    fitting = []
    for suffix, row_bytes in (".fvecs", 4 + 4 * d), (".bvecs", 4 + d):
        # Either a second row follows the first, or the pipe ends with it.
        if len(start) >= row_bytes and all(
            header.startswith(start[at : at + 4]) for at in range(0, len(start), row_bytes)
        ):
            fitting.append(suffix)
    if len(fitting) != 1:
        raise ValueError(
            f"it does not start as .npy, or as .fvecs or .bvecs of {d} dimensions; for the .fbin "
            "family, give a named pipe whose extension tells the format, and for others a file"
        )
    return fitting[0]


def _read_vecs(pipe: BinaryIO, dtype: np.dtype[Any], d: int) -> Iterator[NDArray[Any]]:
    row_type, first = np.dtype([("d", "<i4"), ("values", dtype, (d,))]), 0
    while data := pipe.read(_batch_rows(d) * row_type.itemsize):
        count, spare = divmod(len(data), row_type.itemsize)
        rows = np.frombuffer(data, row_type, count)
        wrong = np.flatnonzero(rows["d"] != d)
        if len(wrong):
            declared = rows["d"][wrong[0]]
            raise ValueError(f"row {first + wrong[0]:,} declares {declared} dimensions, not {d}")
        if spare:
            raise ValueError(f"it ends inside row {first + count:,}; it is truncated")
        yield rows["values"]
        first += count


def _read_rows(pipe: BinaryIO, dtype: np.dtype[Any], n: int, d: int) -> Iterator[NDArray[Any]]:
    for first in range(0, n, _batch_rows(d)):
        count = min(_batch_rows(d), n - first)
        data = pipe.read(count * d * dtype.itemsize)
        if len(data) < count * d * dtype.itemsize:
            raise ValueError("it ends before all the vectors that it declares; it is truncated")
        yield np.frombuffer(data, dtype).reshape(count, d)


def _batch_rows(d: int) -> int:
    return max(BATCH_BYTES // (4 * max(d, 1)), 1)
