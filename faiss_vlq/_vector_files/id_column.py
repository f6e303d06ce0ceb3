"""A file's own ids: all 64-bit integers, or else all strings."""

import uuid
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.table import IdChunks, Streamed

Ids = NDArray[Any]  # of int64, or of str objects


class IdColumn:
    """Reads the column anew for each pass, so it holds one chunk."""

    def __init__(self, owner: str, n: int, raw: IdChunks) -> None:
        self._owner, self._n, self._raw = owner, n, raw

    @cached_property
    def are_strings(self) -> bool:
        return any(ids.dtype == object for ids in self._typed())

    def chunks(self) -> Iterator[Ids]:
        return map(as_strings, self._typed()) if self.are_strings else self._typed()

    def __getitem__(self, rows: slice) -> Ids:
        return self._streamed[rows]

    def whole(self) -> Ids:
        return np.concatenate([np.empty(0, np.int64), *self.chunks()])

    @cached_property
    def _streamed(self) -> Streamed:
        return Streamed(
            [self._n], lambda _: self.chunks(), object if self.are_strings else np.int64
        )

    def _typed(self) -> Iterator[Ids]:
        first = 0
        for values in self._raw():
            yield typed_ids(values, self._owner, first)
            first += len(values)


def as_strings(ids: Ids) -> Ids:
    return ids if ids.dtype == object else np.array(list(map(str, ids.tolist())), object)


def typed_ids(values: Any, owner: str, first_row: int = 0) -> Ids:
    """Checks an array or list. Integers beyond 64 bits, or beside strings, become strings."""
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "iu" and values.max(initial=0) < 2**63:
            return values.astype(np.int64)
        # Rounding may have changed a larger id than its type has digits for.
        exact = 2 ** (np.finfo(values.dtype).nmant + 1) if values.dtype.kind == "f" else 2**53
        values = values.tolist()
    else:
        exact = 2**53
    kinds = set(map(type, values))
    if not (kinds <= {int} or (kinds == {str} and all(values) and _is_unicode("".join(values)))):
        values = [_one(value, exact, owner, row) for row, value in enumerate(values, first_row)]
        kinds = set(map(type, values))
    if kinds <= {int} and -(2**63) <= min(values, default=0) <= max(values, default=0) < 2**63:
        return np.array(values, np.int64)
    return np.array(values if kinds == {str} else list(map(str, values)), object)


def _one(value: Any, exact: int, owner: str, row: int) -> int | str:
    if isinstance(value, bytes):
        value = value.decode(errors="surrogateescape")
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value == "" or value != value:
        fault = "has no id; give it one, or remove it"
    elif isinstance(value, str | uuid.UUID):
        if _is_unicode(str(value)):
            return str(value)
        fault = f"has the id {value!r:.60}, which is not UTF-8; save the file as UTF-8"
    elif type(value) is int:
        return value
    elif (isinstance(value, Decimal) and value == int(value)) or (
        isinstance(value, float) and value.is_integer() and abs(value) <= exact
    ):
        return int(value)
    else:
        fault = f"has the id {value!r:.60}; an id is a string, or an integer with all its digits"
    raise ValueError(f"{owner}: row {row:,} (counting from 0) {fault}")


def _is_unicode(text: str) -> bool:
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True
