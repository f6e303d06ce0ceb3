"""An index together with its external ids and its columns: what a job opens and saves."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import FileVersion
from faiss_vlq._index_file import notes
from faiss_vlq._index_file.string_ids import StringIds
from faiss_vlq._jobs.ids import labels
from faiss_vlq._vector_files import ColumnNames
from faiss_vlq._vector_files.id_column import Ids

# Row numbers and integers are the index's labels. Strings are looked up by them.
IdType = Literal["row", "int32", "int64", "string"]


@dataclass
class StoredIndex:
    index: faiss.Index
    columns: ColumnNames = field(default_factory=ColumnNames)
    id_type: IdType = "row"
    strings: StringIds | None = None
    rows_given: int | None = None  # the next row number, where removals hide it
    unused_id_columns: tuple[str, ...] = ()  # those that looked like ids, but were not taken
    is_shard: bool = False
    more: notes.Note = field(default_factory=dict)  # the note's other keys, which a save keeps
    # For upkeep.watch_added, and not saved.
    next_checkup: int = 0
    warned_of: set[str] = field(default_factory=set)

    @classmethod
    def open(cls, path: Path, mapped: bool = False) -> "StoredIndex":
        flags = faiss.IO_FLAG_MMAP | faiss.IO_FLAG_READ_ONLY if mapped else 0
        index, note, strings = notes.open_file(path, flags)
        named = note.pop("columns", {})
        columns = ColumnNames(
            tuple(named.get("vector", ())), named.get("id"), tuple(named.get("skipped", ()))
        )
        for name in "strings", "job":  # these describe the file, and not what is in it
            note.pop(name, None)
        return cls(
            index,
            columns,
            id_type=note.pop("ids", "row"),
            strings=strings,
            rows_given=note.pop("next_row", None),
            unused_id_columns=tuple(note.pop("unused_id_columns", ())),
            is_shard=note.pop("shard", None) is not None,
            more=note,
        )

    def save(self, path: Path, *, replaces: FileVersion | None = None, **more: Any) -> FileVersion:
        """With row numbers and no columns, there is nothing to note, and the file is the index."""
        note = self.more | more
        if self.columns.vector:
            note["columns"] = asdict(self.columns)
        if self.id_type != "row":
            note["ids"] = self.id_type
        elif self.rows_given not in (None, self.index.ntotal):
            note["next_row"] = self.rows_given
        if self.unused_id_columns:
            note["unused_id_columns"] = self.unused_id_columns
        return notes.save(self.index, path, note, self.strings, replaces)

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

    def require_addable(self, name: str, has_ids: bool, replace: bool) -> None:
        if not self.index.is_trained:
            raise ValueError(f"{name}: it is untrained; use build")
        if not has_ids and self.id_type != "row":
            raise ValueError(f"{name}: it has external ids, so give the new vectors ids too")
        if not has_ids and replace:
            raise ValueError(
                f"{name}: to replace vectors, give the row numbers that they have as ids"
            )

    def type_with(self, added: IdType) -> IdType:
        """The type of the ids, once vectors are added under ids of that type.

        An index of row numbers takes integers for row numbers, unless it has never given one.
        """
        if self.id_type == "row" and added != "string" and self.rows_given:
            return "row"
        return wider(self.id_type, added)


def wider(one: IdType, other: IdType) -> IdType:
    """The type that holds both."""
    return max(one, other, key=["row", "int32", "int64", "string"].index)
