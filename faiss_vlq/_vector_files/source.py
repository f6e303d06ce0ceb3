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
from faiss_vlq._vector_files.columns import ColumnNames, IdKind, Request, in_short
from faiss_vlq._vector_files.file import StrPath
from faiss_vlq._vector_files.formats import open_table
from faiss_vlq._vector_files.hdf5 import declared_metric
from faiss_vlq._vector_files.id_column import IdColumn
from faiss_vlq._vector_files.id_list import IdList, open_id_list
from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.table import Streamed, Table

Vectors = StrPath | NDArray[Any]

BATCH_BYTES = 32 << 20


class Source:
    """A file, a folder of parts or an array, as checked float32 batches.

    Its errors name the file and the row. Without `column`, it takes the columns of a `previous`
    file, if it has them.

    It has ids only if it is given `id_column` or `ids`. The latter is a list, or a file of its own,
    with an id for each row; `id_column` is then a column of that file.
    """

    def __init__(
        self,
        vectors: Vectors,
        dataset: str | None = None,
        *,
        column: str | None = None,
        id_column: str | None = None,
        ids: IdList | None = None,
        id_type: IdKind | None = None,
        previous: ColumnNames | None = None,
    ) -> None:
        if id_type is not None and id_column is None and ids is None:
            raise ValueError("--id-type needs ids; pass --id-column or --ids as well")
        inner_ids = id_column if ids is None else None
        self.path: Path | None = None
        self.name = "the array"
        if isinstance(vectors, str | os.PathLike):
            self.path = Path(vectors)
            self.name = str(self.path)
            previous = previous or ColumnNames()
            table = open_table(self.path, Request(column, inner_ids, dataset, previous, id_type))
        elif column is not None or inner_ids is not None:
            raise ValueError(f"an array has no column {column or inner_ids!r}; give a file")
        else:
            array = np.asarray(vectors)
            table = Table(array.reshape(check_array(self.name, array.shape, array.dtype)))
        self._table, self._rows, self._id_type = table, table.rows, id_type
        self.columns, self.likely_ids = table.columns, table.likely_ids
        self.files = list(table.files)  # all that are read, that of the ids too
        self.n: int = self._rows.shape[0]
        self.d: int = self._rows.shape[1]
        self.dtype: np.dtype[Any] = self._rows.dtype
        self.batch_rows = max(1, BATCH_BYTES // (4 * self.d))
        self.ids: IdColumn | None = None
        if ids is not None:
            self.ids = self._separate_ids(ids, id_column)
        elif table.ids:
            self.ids = IdColumn(self.name, self.n, table.ids, id_type, table.columns.id)

    def _separate_ids(self, given: IdList, id_column: str | None) -> IdColumn:
        ids = open_id_list(given, id_column, id_type=self._id_type, digits_are_integers=True)
        if isinstance(given, str | os.PathLike):
            self.files.append(Path(given))
        if ids.n == self.n:
            return ids
        advice = "give one id for each vector, in the same order"
        if ids.n == self.n + 1 and ids.heading is None and ids.are_strings:
            advice = f"if {ids[0:1][0]!r:.60} is a heading, pass it as --id-column"
        raise ValueError(
            f"{ids.owner}: it has {ids.n:,} ids, but {self.name} has {self.n:,} vectors; {advice}"
        )

    def remarks(self) -> list[str]:
        """How the file was read, where it could have been read otherwise."""
        names, remarks = self.columns, list(self._table.remarks)
        if names.vector:
            noun = "columns" if len(names.vector) > 1 else "column"
            remark = f"took the vectors from {noun} {in_short(names.vector)}"
            if names.id:
                remark += f", and the ids from {names.id}"
            if names.skipped:
                remark += f", leaving out {in_short(names.skipped)}"
            remarks.append(remark)
        if self.ids and not names.id:
            column = f"column {self.ids.heading} of " if self.ids.heading else ""
            remarks.append(f"took the ids from {column}{self.ids.owner}")
        return [f"{self.name}: {remark}" for remark in remarks]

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
        """The given rows, which must ascend. A call for later rows goes on where this one ends."""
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
        shape = f"{self.n}x{self.d}{self.columns.id or ''}{self._id_type or ''}"
        digest = hashlib.sha256(shape.encode(errors="replace"))
        if self.ids and not self.columns.id:
            digest.update(self.ids.digest)
        if isinstance(self._rows, Streamed):  # a few rows would cost a pass over all of them
            digest.update(ascii(self.columns.vector).encode())
            for path in self._table.files:
                digest.update(_some_bytes(path, max(256 // len(self._table.files), 3)))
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
