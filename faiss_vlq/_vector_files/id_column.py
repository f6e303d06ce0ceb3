"""External ids: all 64-bit integers, or else all strings."""

import hashlib
import re
import uuid
from collections.abc import Iterator
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.columns import IdKind
from faiss_vlq._vector_files.table import IdChunks, Streamed
from faiss_vlq._vector_files.text.grammar import to_integer

Ids = NDArray[Any]  # of int64, or of str objects

_DIGITS = re.compile(r"[-+]?0*[0-9]{1,19}")


class IdColumn:
    """Reads the column anew for each pass, so it holds one chunk."""

    def __init__(
        self,
        owner: str,
        n: int,
        raw: IdChunks,
        id_type: IdKind | None = None,
        heading: str | None = None,
    ) -> None:
        if id_type not in (None, "int", "string"):
            raise ValueError(f"the id type is {id_type!r}; use 'int' or 'string'")
        self.owner, self.n, self._raw, self._id_type = owner, n, raw, id_type
        self.heading = heading  # None for a bare list

    @cached_property
    def are_strings(self) -> bool:
        if self._id_type == "string":
            return True
        return any(ids.dtype == object for ids in self._typed())

    def chunks(self) -> Iterator[Ids]:
        return map(as_strings, self._typed()) if self.are_strings else self._typed()

    def __getitem__(self, rows: slice) -> Ids:
        return self._streamed[rows]

    def whole(self) -> Ids:
        return np.concatenate([np.empty(0, self._dtype), *self.chunks()])

    @cached_property
    def digest(self) -> bytes:
        """Of all the ids, however they are cut into chunks. Shards hold it."""
        digest = hashlib.sha256()
        for ids in self.chunks():
            if self.are_strings:
                digest.update("".join(f"{id}\0" for id in ids).encode())
            else:
                digest.update(ids.astype("<i8").tobytes())
        return digest.digest()

    @property
    def _dtype(self) -> type:
        return object if self.are_strings else np.int64

    @cached_property
    def _streamed(self) -> Streamed:
        return Streamed([self.n], lambda _: self.chunks(), self._dtype)

    def _typed(self) -> Iterator[Ids]:
        first = 0
        for values in self._raw():
            ids = typed_ids(values, self.owner, first)
            yield _as_integers(ids, self.owner, first) if self._id_type == "int" else ids
            first += len(values)


def as_strings(ids: Ids) -> Ids:
    return ids if ids.dtype == object else np.array(list(map(str, ids.tolist())), object)


def _as_integers(ids: Ids, owner: str, first_row: int) -> Ids:
    if ids.dtype != object:
        return ids
    numbers = []
    for row, id in enumerate(ids, first_row):
        text = id.strip()
        number = int(text) if _DIGITS.fullmatch(text) else to_integer(text)
        if number is None or not -(2**63) <= number < 2**63:
            raise ValueError(
                f"{owner}: row {row:,} (counting from 0) has the id {id!r:.60}, which is not a "
                "64-bit integer; mend it, or pass --id-type string"
            )
        numbers.append(number)
    return np.array(numbers, np.int64)


def typed_ids(values: Any, owner: str, first_row: int = 0) -> Ids:
    """Checks an array or list. Integers beyond 64 bits, or beside strings, become strings."""
    exact = 2**53  # rounding may have changed a larger id than its type has digits for
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "iu" and values.max(initial=0) < 2**63:
            return values.astype(np.int64)
        if values.dtype.kind == "f":
            exact = 2 ** (np.finfo(values.dtype).nmant + 1)
        values = values.tolist()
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
