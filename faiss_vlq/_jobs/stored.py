"""An index together with its own ids and its columns: what a job opens and saves."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._index_file import notes
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids import labels
from faiss_vlq._vector_files.columns import Taken
from faiss_vlq._vector_files.id_column import Ids

# Row numbers and integers are the index's labels. Strings are looked up by them.
IdType = Literal["row", "int32", "int64", "string"]


@dataclass
class StoredIndex:
    index: faiss.Index
    columns: Taken = field(default_factory=Taken)
    id_type: IdType = "row"
    strings: StringIds | None = None
    rows_given: int | None = None  # the next row number, where removals hide it

    @classmethod
    def open(cls, path: Path, mapped: bool = False) -> "StoredIndex":
        flags = faiss.IO_FLAG_MMAP | faiss.IO_FLAG_READ_ONLY if mapped else 0
        index, note, strings = notes.open_file(path, flags)
        named = note.get("columns", {})
        columns = Taken(
            tuple(named.get("vector", ())), named.get("id"), tuple(named.get("skipped", ()))
        )
        return cls(index, columns, note.get("ids", "row"), strings, note.get("next_row"))

    def save(self, path: Path, **more: Any) -> None:
        """With row numbers and no columns, there is nothing to note, and the file is the index."""
        note = {
            "columns": asdict(self.columns) if self.columns.vector else None,
            "ids": None if self.id_type == "row" else self.id_type,
            "next_row": self.rows_given,
        }
        note = {name: value for name, value in note.items() if value is not None}
        notes.save(self.index, path, note | more, self.strings)

    def ids_of(self, found: NDArray[np.int64]) -> Ids:
        return found if self.strings is None else self.strings.of(found)

    def id_chunks(self) -> Iterator[Ids]:
        return labels.chunks(self.index) if self.strings is None else self.strings.chunks()

    def next_label(self) -> int:
        """One that no vector has, or had."""
        if self.strings is not None:
            return self.strings.stop
        largest = max((int(chunk.max(initial=-1)) for chunk in self.id_chunks()), default=-1)
        return max(largest + 1, self.rows_given or 0)


def wider(one: IdType, other: IdType) -> IdType:
    """The type that holds both."""
    return max(one, other, key=["row", "int32", "int64", "string"].index)
