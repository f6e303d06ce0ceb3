"""Parquet, a few pages at a time however large its row groups are."""

from collections.abc import Iterator
from typing import Any

from faiss_vlq._vector_files.arrow.batches import table_of
from faiss_vlq._vector_files.columns import Request
from faiss_vlq._vector_files.file import VectorFile
from faiss_vlq._vector_files.table import MAX_VALUES, Table, check_width

PARQUET_SUFFIXES = (".parquet", ".pq")

_BUFFER_BYTES = 1 << 16  # for each column; without one, pyarrow reads a row group's whole
_MOST_SURPLUS = 32 * MAX_VALUES  # that is decoded in order to name a ragged row


def open_parquet(file: VectorFile, request: Request) -> Table:
    with file.blamed(file.needs("pyarrow", "arrow").ArrowException):
        return table_of(file, _Parquet(file), request)


class _Parquet:
    def __init__(self, file: VectorFile) -> None:
        self._file, self._library = file, file.needs("pyarrow.parquet", "arrow")
        self._metadata = None
        with self._open() as parquet:
            self._metadata, self.schema = parquet.metadata, parquet.schema_arrow
        self._groups = list(map(self._metadata.row_group, range(self._metadata.num_row_groups)))

    def _open(self) -> Any:
        return self._library.ParquetFile(
            self._file.location,
            metadata=self._metadata,
            buffer_size=_BUFFER_BYTES,
            pre_buffer=False,
            page_checksum_verification=True,
        )

    def sizes(self, fields: list[str]) -> list[int]:
        return [group.num_rows for group in self._groups]

    def read(self, group: int, fields: list[str], rows: int) -> Iterator[Any]:
        if self._groups[group].num_rows:
            with self._open() as parquet:
                yield from parquet.iter_batches(rows, [group], fields, use_threads=False)

    def first(self, fields: list[str], rows: int) -> Any:
        groups = range(len(self._groups))
        return next((batch for group in groups for batch in self.read(group, fields, rows)), None)

    def check_lists(self, field: str, d: int | None) -> None:
        if not self._groups:
            return
        paths = [
            self._groups[0].column(j).path_in_schema for j in range(self._groups[0].num_columns)
        ]
        leaves = [j for j, path in enumerate(paths) if path.startswith(f"{field}.")]
        first = 0
        for group in self._groups:
            n = group.num_rows
            # A struct has other leaves, which may be longer by right.
            values = min((group.column(j).num_values for j in leaves), default=0)
            place = f"one of rows {first:,} to {first + n - 1:,} of {field!r}"
            check_width(place, values // max(n, 1))
            if d and values > n * d + _MOST_SURPLUS:
                raise ValueError(f"{place} is far longer than the first, of {d:,} values")
            first += n
