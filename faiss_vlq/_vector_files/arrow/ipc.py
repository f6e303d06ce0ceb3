"""Arrow's own formats: the stream, which Hugging Face datasets saves, and the file, or Feather."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from faiss_vlq._vector_files.arrow.batches import table_of
from faiss_vlq._vector_files.columns import Request
from faiss_vlq._vector_files.file import VectorFile
from faiss_vlq._vector_files.mapping import map_array, release_pages
from faiss_vlq._vector_files.table import Table

IPC_SUFFIXES = (".arrow", ".arrows", ".feather", ".ipc")


def open_ipc(file: VectorFile, request: Request) -> Table:
    with file.blamed(file.needs("pyarrow", "arrow").ArrowException):
        return table_of(file, _Ipc(file), request)


class _Ipc:
    """The whole file is one group. It is mapped, and only the fields asked for are decompressed."""

    def __init__(self, file: VectorFile) -> None:
        self._pa, self._is_file = file.needs("pyarrow", "arrow"), file.start().startswith(b"ARROW1")
        if file.start().startswith(b"FEA1"):
            raise ValueError("it is in version 1 of Feather; read and write it again with pyarrow")
        self._bytes = map_array(file.location, np.uint8, (file.location.stat().st_size,))
        reader = self._reader([])
        self.schema = reader.schema
        # Asked for some fields, the file reader copies them. Asked for all, it uses them in place.
        self._in_place = self._is_file and all(map(self._is_mapped, islice(self._all(reader), 1)))

    def _reader(self, included: list[int]) -> Any:
        ipc = self._pa.ipc
        options = ipc.IpcReadOptions(included_fields=included, use_threads=False)
        opener = ipc.open_file if self._is_file else ipc.open_stream
        return opener(self._pa.py_buffer(self._bytes), options=options)

    def _all(self, reader: Any) -> Iterator[Any]:
        return map(reader.get_batch, range(reader.num_record_batches)) if self._is_file else reader

    def _is_mapped(self, batch: Any) -> bool:
        buffers = [buffer for column in batch.columns for buffer in column.buffers() if buffer]
        start = self._bytes.ctypes.data
        return all(start <= buffer.address < start + len(self._bytes) for buffer in buffers)

    def _batches(self, fields: list[str]) -> Iterator[Any]:
        included = sorted(map(self.schema.get_field_index, fields)) or [0]
        for batch in self._all(self._reader([] if self._in_place else included)):
            yield batch
            release_pages(self._bytes)

    def sizes(self, fields: list[str]) -> list[int]:
        return [sum(map(len, self._batches(fields)))]

    def read(self, group: int, fields: list[str], rows: int) -> Iterator[Any]:
        for batch in self._batches(fields):
            for start in range(0, len(batch), rows):
                piece = batch.slice(start, rows)
                piece.validate(full=True)  # nothing else checks the offsets in a damaged file
                yield piece
                release_pages(self._bytes)

    def first(self, fields: list[str], rows: int) -> Any:
        return next(self.read(0, fields, rows), None)

    def check_lists(self, field: str, d: int | None) -> None:
        """Lengths are checked before any values are copied, so there is nothing to do."""
