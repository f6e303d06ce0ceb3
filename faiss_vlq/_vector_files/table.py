"""What every format's reader returns."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faiss_vlq._vector_files.choice import Choice
from faiss_vlq._vector_files.columns import ColumnNames
from faiss_vlq._vector_files.mapping import release_pages

MAX_VALUES = 1 << 20  # in a row of a format that has no fixed width
MAX_COLUMNS = 1 << 17  # of text; each is judged by itself, which takes time
CHUNK_VALUES = 1 << 18  # that a reader decodes at a time
_MOST_THREADS = 4  # each holds a chunk and its reader's buffers

IdChunks = Callable[[], Iterator[Any]]  # arrays or lists, unchecked, from the first row on


@dataclass
class Table:
    rows: Any  # an array, or anything with its shape and dtype that gives one for a slice
    ids: IdChunks | None = None
    columns: ColumnNames = field(default_factory=ColumnNames)
    likely_ids: tuple[str, ...] = ()
    remarks: list[str] = field(default_factory=list)  # what the user should know of the reading
    files: list[Path] = field(default_factory=list)
    check: Callable[[NDArray[np.int64]], None] | None = None  # of rows that are about to be read
    place: Callable[[int], str] = lambda row: f"row {row:,}"

    @classmethod
    def of(cls, choice: Choice, rows: Any, ids: IdChunks | None) -> "Table":
        likely = tuple(column.name for column in choice.likely_ids)
        return cls(rows, ids if choice.id else None, choice.names, likely)

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __getitem__(self, rows: slice) -> Any:
        if self.check:
            self.check(np.arange(*rows.indices(len(self))))
        return self.rows[rows]


class _Cursor:
    """A place in a group of rows that can only be read in order."""

    def __init__(self, first_row: int, chunks: Iterable[Any]) -> None:
        self.first_row = first_row  # of the chunk that it holds
        self._chunk: Any = ()
        self._chunks = iter(chunks)

    def rows_from(self, row: int, most: int) -> Any:
        """Moves on to `row`, and gives up to `most` rows, as far as its chunk reaches."""
        while row >= self.first_row + len(self._chunk):
            self.first_row += len(self._chunk)
            self._chunk = next(self._chunks, None)
            if self._chunk is None:
                raise ValueError(
                    f"the input ends at row {self.first_row:,}; it changed while it was being read"
                )
        start = row - self.first_row
        return self._chunk[start : min(start + most, len(self._chunk))]


class Streamed:
    """Rows that can only be read in order, from the start of one of their groups.

    `read(group)` yields that group's chunks. Each call goes on from where the last one ended, if it
    can, so calls for ascending rows decode each row once and hold one chunk.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        read: Callable[[int], Iterable[Any]],
        dtype: DTypeLike,
        *row_shape: int,
    ) -> None:
        self.firsts = [0, *accumulate(sizes)]
        self.shape, self.dtype = (self.firsts[-1], *row_shape), np.dtype(dtype)
        self._read = read
        self._paused: dict[int, _Cursor] = {}  # by group; only the last that was read

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(self.shape[0])
        out = np.empty((stop - start, *self.shape[1:]), self.dtype)
        row = start
        while row < stop:
            group = bisect_right(self.firsts, row) - 1
            cursor = self._cursor(group, row)
            piece = cursor.rows_from(row, min(stop, self.firsts[group + 1]) - row)
            out[row - start : row - start + len(piece)] = piece
            release_pages(piece)
            row += len(piece)
            self._paused = {group: cursor}
        return out

    def pick(self, rows: NDArray[np.int64], threads: int) -> NDArray[Any]:
        """The given rows, which must ascend. Groups are read side by side, and no farther."""
        out = np.empty((len(rows), *self.shape[1:]), self.dtype)
        bounds = np.searchsorted(rows, self.firsts)
        groups = np.flatnonzero(np.diff(bounds)).tolist()
        step = CHUNK_VALUES // math.prod(self.shape[1:]) + 1
        paused = {}

        def pick_from(group: int) -> None:
            done, stop = bounds[group], bounds[group + 1]
            cursor = self._cursor(group, rows[done])
            while done < stop:
                piece = cursor.rows_from(rows[done], step)
                end = min(np.searchsorted(rows, rows[done] + len(piece)), stop)
                out[done:end] = piece[rows[done:end] - rows[done]]
                release_pages(piece)
                done = end
            if group == groups[-1]:
                paused[group] = cursor

        pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
        try:
            list(pool.map(pick_from, groups))
        finally:
            pool.shutdown(cancel_futures=True)
        self._paused = paused
        return out

    def _cursor(self, group: int, row: int) -> _Cursor:
        """One that can reach `row`. It is taken out, so that after an error reading starts anew."""
        cursor = self._paused.pop(group, None)
        if cursor is not None and cursor.first_row <= row:
            return cursor
        return _Cursor(self.firsts[group], self._read(group))


def ragged(row: str, length: int | None, d: int) -> ValueError:
    """The error for a row that is null, or of another length."""
    fault = "has no vector" if length is None else f"has {length:,} values, but the first has {d:,}"
    return ValueError(f"{row} {fault}; mend or remove it")


def check_width(row: str, length: int, most: int = MAX_VALUES) -> None:
    if length > most:
        raise ValueError(f"{row} has more than {most:,} values, which is the limit")
