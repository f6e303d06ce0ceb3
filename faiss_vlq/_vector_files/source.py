"""Vectors read a bounded batch at a time."""

import hashlib
import os
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.binary import check_array
from faiss_vlq._vector_files.columns import Request, Taken, in_short
from faiss_vlq._vector_files.file import StrPath
from faiss_vlq._vector_files.formats import open_table
from faiss_vlq._vector_files.hdf5 import declared_metric
from faiss_vlq._vector_files.id_column import IdColumn
from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.table import Streamed, Table

Vectors = StrPath | NDArray[Any]

BATCH_BYTES = 32 << 20


class Source:
    """A file, a folder of parts or an array, as checked float32 batches.

    Its errors name the file and the row. It has `ids` only if it is given an `id_column`. Without
    `column`, it takes the columns that are `like` those of an earlier file, if it has them.
    """

    def __init__(
        self,
        vectors: Vectors,
        dataset: str | None = None,
        *,
        column: str | None = None,
        id_column: str | None = None,
        like: Taken | None = None,
    ) -> None:
        self.path: Path | None = None
        self.name = "the array"
        if isinstance(vectors, str | os.PathLike):
            self.path = Path(vectors)
            self.name = str(self.path)
            table = open_table(self.path, Request(column, id_column, dataset, like or Taken()))
        elif column is not None or id_column is not None:
            raise ValueError(f"an array has no column {column or id_column!r}; give a file")
        else:
            array = np.asarray(vectors)
            table = Table(array.reshape(check_array(self.name, array.shape, array.dtype)))
        self._table = table
        self._rows, self.taken, self.files = table.rows, table.taken, table.files
        self.likely_ids = table.likely_ids
        self.n: int = self._rows.shape[0]
        self.d: int = self._rows.shape[1]
        self.dtype: np.dtype[Any] = self._rows.dtype
        self.ids = IdColumn(self.name, self.n, table.ids) if table.ids else None
        self.batch_rows = max(1, BATCH_BYTES // (4 * self.d))

    def remarks(self) -> list[str]:
        """How the file was read, where it could have been read otherwise."""
        taken, said = self.taken, list(self._table.remarks)
        if taken.vector:
            columns = f"column{'s' * (len(taken.vector) > 1)} {in_short(taken.vector)}"
            ids = f", and the ids from {taken.id}" if taken.id else ""
            left = f", leaving out {in_short(taken.skipped)}" if taken.skipped else ""
            said.append(f"took the vectors from {columns}{ids}{left}")
        return [f"{self.name}: {remark}" for remark in said]

    @property
    def metric(self) -> str | None:
        """The metric that the file declares, if it does."""
        return declared_metric(self.path) if self.path else None

    def require_dimension(self, d: int, owner: object) -> None:
        if self.d != d:
            raise ValueError(f"{self.name}: its vectors have {self.d} dimensions, {owner} has {d}")

    def batches(self, rows: range) -> Iterator[tuple[int, NDArray[np.float32]]]:
        """Each batch of `rows`, after the number of its first row."""
        for start in rows[:: self.batch_rows]:
            yield start, self.read(start, min(start + self.batch_rows, rows.stop))

    def read(self, start: int, stop: int) -> NDArray[np.float32]:
        return self._checked(self._table[start:stop], range(start, stop))

    def take(self, rows: NDArray[np.int64]) -> NDArray[np.float32]:
        """The given rows, which must ascend."""
        if isinstance(self._rows, Streamed):
            return self._checked(self._rows.pick(rows, faiss.omp_get_max_threads()), rows)
        taken = np.empty((len(rows), self.d), np.float32)
        # Touching a row maps its surroundings too, so go through the file a window at a time.
        bounds = np.flatnonzero(np.diff(rows // self.batch_rows, prepend=-1, append=-1))
        for start, stop in pairwise(bounds):
            taken[start:stop] = self._checked(self._pick(rows[start:stop]), rows[start:stop])
        return taken

    def sample(self, count: int) -> NDArray[np.float32]:
        """Up to `count` random rows from the whole file, the same ones every time."""
        if count >= self.n:
            return self.take(np.arange(self.n))
        # One row from each of `count` equal stretches needs no list of all the rows.
        bounds = np.arange(count + 1) * self.n // count
        return self.take(np.random.default_rng(0).integers(bounds[:-1], bounds[1:]))

    def fingerprint(self) -> str:
        """Tells this data from other data by its shape and a few rows, wherever the file is.

        Shards and checkpoints hold it, so what it gives for a file may never change.
        """
        digest = hashlib.sha256(f"{self.n}x{self.d}{self.taken.id or ''}".encode(errors="replace"))
        if isinstance(self._rows, Streamed):  # a few rows would cost a pass over all of them
            digest.update(ascii(self.taken.vector).encode())
            for path in self.files:
                digest.update(_some_bytes(path, max(256 // len(self.files), 3)))
        else:
            for row in np.unique(np.linspace(0, self.n - 1, 256).astype(np.int64)):
                with np.errstate(over="ignore"):
                    digest.update(np.asarray(self._rows[row], "<f4").tobytes())
                release_pages(self._rows)
        return digest.hexdigest()[:16]

    def _pick(self, rows: NDArray[np.int64]) -> Any:
        if self._table.check:
            self._table.check(rows)
        if isinstance(self._rows, np.ndarray):
            return self._rows[rows]
        return self._rows[rows[0] : rows[-1] + 1][rows - rows[0]]  # these only slice

    def _checked(self, values: Any, rows: NDArray[np.int64] | range) -> NDArray[np.float32]:
        with np.errstate(over="ignore"):
            # What a stream gives is ours already, and needs no copy.
            convert = np.asarray if isinstance(self._rows, Streamed) else np.array
            batch: NDArray[np.float32] = convert(values, np.float32, order="C")
        if self.dtype.kind == "f" and not np.isfinite(batch).all():
            row, column = np.argwhere(~np.isfinite(batch))[0]
            raise ValueError(
                f"{self.name}: {self._table.place(rows[row])}, column {column} (counting from 0) "
                f"holds {values[row, column]}, which is not a finite float32; mend or remove it"
            )
        release_pages(self._rows)
        return batch


def _some_bytes(path: Path, places: int) -> bytes:
    with path.open("rb") as file:
        last = max(path.stat().st_size - 1024, 0)
        return b"".join(
            os.pread(file.fileno(), 1024, last * i // (places - 1)) for i in range(places)
        )
