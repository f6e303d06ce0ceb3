"""From Arrow's record batches to vectors and ids. A struct's fields are named like a.b."""

import json
import uuid
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.choice import choose
from faiss_vlq._vector_files.columns import SAMPLED_ROWS, Column, Kind, Request
from faiss_vlq._vector_files.file import NoRows, VectorFile
from faiss_vlq._vector_files.packed import JUDGED_VALUES
from faiss_vlq._vector_files.table import CHUNK_VALUES, Streamed, Table, check_width, ragged
from faiss_vlq._vector_files.text import grammar

_ID_ROWS = 1 << 16
_PEEKED_ROWS = 16  # few, as a row may hold an image


class Batches(Protocol):
    schema: Any

    def sizes(self, fields: list[str]) -> list[int]:
        """The rows of each group. Reading can start at any group."""

    def read(self, group: int, fields: list[str], rows: int) -> Iterator[Any]:
        """The group's batches of at most `rows`, with at least those top-level fields."""

    def first(self, fields: list[str], rows: int) -> Any:
        """The first batch that is not empty, or None."""

    def check_lists(self, field: str, d: int | None) -> None:
        """Refuses, without decoding them, lists that are far longer than `d` or the limit."""


def table_of(file: VectorFile, batches: Batches, request: Request) -> Table:
    return _Reader(file, batches).table(request)


class _Reader:
    def __init__(self, file: VectorFile, batches: Batches) -> None:
        self._pa = file.needs("pyarrow", "arrow")
        self._file, self._batches = file, batches
        self._paths: list[list[str]] = []  # of each column, through its structs

    def table(self, request: Request) -> Table:
        try:
            choice = choose(self._columns(), request)
        except ValueError:
            if any(self._batches.sizes([])):
                raise
            raise NoRows("it holds no vectors") from None  # a writer cannot tell types from no rows
        vector = [] if request.ids_only else choice.vector
        own = [choice.id] if choice.id else []
        sizes = self._batches.sizes(self._fields(own or vector))
        d, dtype = self._measure(vector) if vector and any(sizes) else (0, np.dtype(np.float32))

        def read_vectors(group: int) -> Iterator[NDArray[Any]]:
            row = rows.firsts[group]
            with self._file.blamed(self._pa.ArrowException):
                for batch in self._batches.read(group, self._fields(vector), CHUNK_VALUES // d + 1):
                    yield self._vectors(batch, vector, d, row)
                    row += len(batch)

        def read_ids() -> Iterator[Any]:
            with self._file.blamed(self._pa.ArrowException):
                for group in range(len(sizes)):
                    for batch in self._batches.read(group, self._fields(own), _ID_ROWS):
                        yield self._ids(self._array(batch, own[0]))

        rows = Streamed(sizes, read_vectors, dtype, d)
        return Table.of(choice, rows, read_ids)

    def _fields(self, columns: list[Column]) -> list[str]:
        return list(dict.fromkeys(self._paths[column.position][0] for column in columns))

    def _columns(self) -> list[Column]:
        schema = self._batches.schema
        columns: list[Column] = []
        if len(set(schema.names)) < len(schema.names):
            raise ValueError("two of its columns have the same name; rename one")
        pandas = json.loads((schema.metadata or {}).get(b"pandas", "{}"))
        pending = [([field.name], field.type) for field in reversed(list(schema))]
        while pending:
            path, kind = pending.pop()
            if self._pa.types.is_struct(kind):
                pending += [([*path, field.name], field.type) for field in reversed(list(kind))]
                continue
            column = Column(len(columns), ".".join(path), self._kind(kind))
            column.is_integer = column.kind is Kind.NUMBER and not self._has_fractions(kind)
            column.is_row_index = path[0] in pandas.get("index_columns", ())
            column.first_values = partial(self._first_values, column)
            columns.append(column)
            self._paths.append(path)
        self._sample(columns)
        return columns

    def _plain(self, kind: Any) -> Any:
        kind = getattr(kind, "storage_type", kind)
        return kind.value_type if self._pa.types.is_dictionary(kind) else kind

    def _has_fractions(self, kind: Any) -> bool:
        kind = self._plain(kind)
        return bool(self._pa.types.is_floating(kind) or getattr(kind, "scale", 0))

    def _kind(self, kind: Any) -> Kind:
        types, kind = self._pa.types, self._plain(kind)
        name = str(kind).partition("<")[0].partition("[")[0]
        if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
            return Kind.NUMBER
        if "list" in name:
            return Kind.LIST if self._kind(kind.value_type) is Kind.NUMBER else Kind.OTHER
        if "string" in name or "binary" in name:
            return Kind.TEXT
        return Kind.EMPTY if types.is_null(kind) else Kind.OTHER

    def _sample(self, columns: list[Column]) -> None:
        numbers = [column for column in columns if column.kind is Kind.NUMBER]
        lists = [column for column in columns if column.kind is Kind.LIST]
        # pgvector's exports keep each vector as a string. Texts may be long, so look last.
        texts = [] if lists else [column for column in columns if column.kind is Kind.TEXT]
        for column in lists:
            self._batches.check_lists(self._paths[column.position][0], None)
        for group, rows in (numbers, SAMPLED_ROWS), (lists + texts, 1):
            batch = self._batches.first(self._fields(group), rows) if group else None
            if batch is None:
                continue
            for column in group:
                array = self._array(batch, column)
                if column.kind is Kind.NUMBER:
                    column.sample = self._numbers(array.drop_null()).astype(np.float64)
                elif column.kind is Kind.LIST:
                    column.sample = np.broadcast_to(0.0, len(array.flatten()) or CHUNK_VALUES)
                elif len(array) and isinstance(text := array[0].as_py(), str):
                    column.sample = np.zeros(grammar.list_length(text, bare=False))
                    column.kind = Kind.LIST if len(column.sample) > 1 else Kind.TEXT

    def _array(self, batch: Any, column: Column) -> Any:
        first, *rest = self._paths[column.position]
        array = batch.column(first)
        for name in rest:
            array = array.flatten()[array.type.get_field_index(name)]
        if isinstance(array, self._pa.ExtensionArray):
            array = array.storage
        if not self._pa.types.is_dictionary(array.type):
            return array
        values = array.dictionary
        # Polars writes strings as views, from which pyarrow cannot take.
        if str(values.type) in ("string_view", "binary_view"):
            values = self._pa.array(values.to_pylist())
        return values.take(array.indices)

    def _first_values(self, column: Column) -> list[Any]:
        batch = self._batches.first(self._fields([column]), _PEEKED_ROWS)
        if batch is None:
            return []
        present = (scalar for scalar in self._array(batch, column) if scalar.is_valid)
        try:
            return [scalar.as_py() for scalar in islice(present, JUDGED_VALUES)]
        except (ValueError, OverflowError, KeyError):  # such as a date that Python cannot hold
            return []

    def _numbers(self, array: Any) -> NDArray[Any]:
        """A view of an array without nulls. `to_numpy` would import pandas, which is slow."""
        types = self._pa.types
        if not (types.is_integer(array.type) or types.is_floating(array.type)):
            array = array.cast(self._pa.float64())
        size = array.type.bit_width // 8
        if types.is_floating(array.type):
            dtype = f"f{size}"
        elif types.is_signed_integer(array.type):
            dtype = f"i{size}"
        else:
            dtype = f"u{size}"
        if not len(array):
            return np.empty(0, dtype)
        return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * size)

    def _measure(self, vector: list[Column]) -> tuple[int, np.dtype[Any]]:
        """The dimension and the type of the first row."""
        first = self._vectors(self._batches.first(self._fields(vector), 1), vector, None, 0)
        if vector[0].kind is Kind.LIST:
            self._batches.check_lists(self._fields(vector)[0], first.shape[1])
        return first.shape[1], first.dtype

    def _vectors(self, batch: Any, vector: list[Column], d: int | None, row: int) -> NDArray[Any]:
        arrays = [self._array(batch, column) for column in vector]
        for column, array in zip(vector, arrays, strict=True):
            if array.null_count or column.kind is Kind.EMPTY:
                place = f"row {row + _first_null(array):,} (counting from 0)"
                raise ValueError(f"{place} is null in {column.name!r}; mend or remove it")
            if column.kind in (Kind.TEXT, Kind.OTHER):
                raise ValueError(f"{column} is numbered like the vector's, but holds no numbers")
        if vector[0].kind is not Kind.LIST:
            return np.column_stack([self._numbers(array) for array in arrays])

        array, items = arrays[0], None
        if self._kind(array.type) is Kind.TEXT:
            items = [grammar.list_items(text) for text in array.to_pylist()]
            lengths = np.array(list(map(len, items)))
        else:
            if self._kind(array.type) is Kind.OTHER:
                array = self._only_lists(array, row)
            lengths = self._lengths(array)
        d = d or int(lengths[0])
        is_bad = (lengths != d) | (lengths == 0)
        if is_bad.any():
            bad = is_bad.argmax()
            raise ragged(f"row {row + bad:,} (counting from 0)", int(lengths[bad]) or None, d)
        check_width(f"row {row:,}", d)
        if items is not None:
            return _parsed([item for each in items for item in each], d, row)
        values = array.flatten()
        if values.null_count:
            place = f"row {row + _first_null(values) // d:,} (counting from 0)"
            raise ValueError(f"{place} has a null among its values; mend or remove it")
        return self._numbers(values).reshape(len(array), d)

    def _lengths(self, lists: Any) -> NDArray[Any]:
        """Of a null, 0."""
        compute = self._file.needs("pyarrow.compute", "arrow")
        lengths = compute.list_value_length(lists)
        return self._numbers(lengths.fill_null(0) if lengths.null_count else lengths)

    def _only_lists(self, nested: Any, row: int) -> Any:
        """A model's batch of one comes as [[1, 2]]."""
        counts = self._lengths(nested)
        if (counts != 1).any():
            bad = (counts != 1).argmax()
            raise ValueError(
                f"row {row + bad:,} (counting from 0) holds {counts[bad]:,} vectors; "
                "give each vector a row of its own"
            )
        return nested.flatten()

    def _ids(self, array: Any) -> Any:
        if array.type == self._pa.binary(16):  # how Parquet and Arrow keep a UUID
            return [value and uuid.UUID(bytes=value) for value in array.to_pylist()]
        plain = self._pa.types.is_integer(array.type) or self._pa.types.is_floating(array.type)
        return self._numbers(array) if plain and not array.null_count else array.to_pylist()


def _first_null(array: Any) -> int:
    return int(array.is_null().to_numpy(zero_copy_only=False).argmax())


def _parsed(items: list[str], d: int, row: int) -> NDArray[Any]:
    values = grammar.to_floats(items, np.float32)
    if values is None:
        place, fault = grammar.first_fault(items, np.float32)
        raise ValueError(f"row {row + place // d:,} (counting from 0) {fault}")
    return values.reshape(-1, d)
