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

from faiss_vlq._vector_files.columns import Choice, Taken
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
    taken: Taken = field(default_factory=Taken)
    likely_ids: tuple[str, ...] = ()
    remarks: list[str] = field(default_factory=list)  # what the user should know of the reading
    files: list[Path] = field(default_factory=list)
    check: Callable[[NDArray[np.int64]], None] | None = None  # of rows that are about to be read
    place: Callable[[int], str] = lambda row: f"row {row:,}"

    @classmethod
    def of(cls, choice: Choice, rows: Any, ids: IdChunks | None) -> "Table":
        likely = tuple(column.name for column in choice.likely_ids)
        return cls(rows, ids if choice.id else None, choice.taken, likely)

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    def __getitem__(self, rows: slice) -> Any:
        if self.check:
            self.check(np.arange(*rows.indices(len(self))))
        return self.rows[rows]


class Streamed:
    """Slices of rows that can only be read in order, from the start of one of their groups.

    `read(group)` yields that group's chunks. It goes on from where it was, if it can, so reading
    ascending slices decodes each row once and holds one chunk.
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
        self._cursor: tuple[int, Any, Iterator[Any]] | None = None  # a chunk's first row, the rest

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(self.shape[0])
        out = np.empty((stop - start, *self.shape[1:]), self.dtype)
        group = bisect_right(self.firsts, start) - 1
        cursor, self._cursor = self._cursor, None  # after an error, start afresh
        if not cursor or cursor[0] > start or cursor[0] + len(cursor[1]) < self.firsts[group]:
            groups = range(group, len(self.firsts) - 1)
            cursor = self.firsts[group], (), (chunk for g in groups for chunk in self._read(g))
        first, chunk, chunks = cursor
        row = start
        while row < stop:
            if row >= first + len(chunk):
                first, chunk = first + len(chunk), next(chunks, None)
                if chunk is None:
                    raise _changed(first)
                continue
            piece = chunk[row - first : min(stop - first, len(chunk))]
            out[row - start : row - start + len(piece)] = piece
            release_pages(piece)
            row += len(piece)
        self._cursor = first, chunk, chunks
        return out

    def pick(self, rows: NDArray[np.int64], threads: int) -> NDArray[Any]:
        """The given rows, which must ascend. Groups are read side by side, and no farther."""
        out = np.empty((len(rows), *self.shape[1:]), self.dtype)
        bounds = np.searchsorted(rows, self.firsts)
        step = CHUNK_VALUES // math.prod(self.shape[1:]) + 1

        def pick_from(group: int) -> None:
            first, done = self.firsts[group], bounds[group]
            for chunk in self._read(group):
                while done < bounds[group + 1] and (start := rows[done] - first) < len(chunk):
                    stop = min(start + step, len(chunk))
                    end = np.searchsorted(rows, first + stop)
                    piece = chunk[start:stop]
                    out[done:end] = piece[rows[done:end] - rows[done]]
                    release_pages(piece)
                    done = end
                if done == bounds[group + 1]:
                    return
                first += len(chunk)
            raise _changed(first)

        pool = ThreadPoolExecutor(min(threads, _MOST_THREADS))
        try:
            list(pool.map(pick_from, np.flatnonzero(np.diff(bounds)).tolist()))
        finally:
            pool.shutdown(cancel_futures=True)
        return out


def _changed(row: int) -> ValueError:
    return ValueError(f"the input ends at row {row:,}; it changed while it was being read")


def ragged(row: str, length: int | None, d: int) -> ValueError:
    """The error for a row that is null, or of another length."""
    fault = "has no vector" if length is None else f"has {length:,} values, but the first has {d:,}"
    return ValueError(f"{row} {fault}; mend or remove it")


def check_width(row: str, length: int, most: int = MAX_VALUES) -> None:
    if length > most:
        raise ValueError(f"{row} has more than {most:,} values, which is the limit")
