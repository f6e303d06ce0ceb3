"""JSON Lines: an object or a list on each line. A nested field is named like data.0.embedding."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import accumulate, chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.choice import Choice, choose
from faiss_vlq._vector_files.columns import SAMPLED_ROWS, Column, Kind, Request
from faiss_vlq._vector_files.file import NoRows, VectorFile
from faiss_vlq._vector_files.scratch import Chunk, decode_once
from faiss_vlq._vector_files.table import (
    CHUNK_VALUES,
    MAX_COLUMNS,
    MAX_VALUES,
    Table,
    check_width,
    ragged,
)
from faiss_vlq._vector_files.text import grammar
from faiss_vlq._vector_files.text.lines import read_lines

JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")
MAX_DEPTH = 64

Row = tuple[int, dict[str, Any]]  # a line's number, and its fields

_STRING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?')
_BRACKET = re.compile(r"[][{}]")
_NUMBERS = {int, float}
WHOLE_LINE = "vector"  # the field's name, where a line is just a list


def open_json_lines(file: VectorFile, request: Request) -> Table:
    with closing(read_objects(file)) as objects:
        sample, size = [], 0
        for row in objects:
            sample.append(row)
            size += sum(len(v) if isinstance(v, list | str) else 1 for v in row[1].values())
            if len(sample) == SAMPLED_ROWS or size > MAX_VALUES:
                break
        if not sample:
            raise NoRows("it has no rows")
        names = list(dict.fromkeys(name for _, fields in sample for name in fields))
        check_width(f"line {sample[0][0]}", len(names), MAX_COLUMNS)
        choice = choose([_column(j, name, sample) for j, name in enumerate(names)], request)
        dtype = np.float64 if request.neighbours else np.float32
        chunks = _chunks(chain(sample, objects), choice, request.ids_only, dtype)
        return Table.of(choice, *decode_once(chunks, dtype))


def read_objects(file: VectorFile) -> Generator[Row, None, None]:
    with closing(read_lines(file)) as lines:
        for number, text in lines:
            if text.strip() and not text.startswith(("#", "//", "```")):
                yield number, _fields(number, _parse(number, text))


def _parse(number: int, text: str) -> Any:
    if text.count("[") + text.count("{") > MAX_DEPTH or len(text) > MAX_VALUES:
        bare = _STRING.sub("", text)
        steps = (1 if match[0] in "[{" else -1 for match in _BRACKET.finditer(bare))
        if any(depth > MAX_DEPTH for depth in accumulate(steps)):
            raise ValueError(
                f"line {number} is nested more than {MAX_DEPTH} deep, which is the limit"
            )
        check_width(f"line {number}", bare.count(",") - MAX_DEPTH)
    try:
        return json.loads(text.rstrip(), strict=False)
    except ValueError as error:
        cause = str(error).replace(" line 1 column", " at character").partition(" (char")[0]
        raise ValueError(
            f"line {number} is not one whole JSON value ({cause}); the file is truncated, or not "
            "JSON Lines, which pandas writes with to_json(orient='records', lines=True)"
        ) from None


def _fields(number: int, value: Any) -> dict[str, Any]:
    if isinstance(value, dict):
        return dict(_flattened("", value))
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict | list):
        raise ValueError(
            f"line {number} holds many rows; give each a line of its own, as pandas does with "
            "to_json(orient='records', lines=True)"
        )
    return {WHOLE_LINE: value}


def _flattened(prefix: str, fields: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in fields.items():
        if type(value) is list and len(value) == 1 and isinstance(value[0], dict):
            yield from _flattened(f"{prefix}{key}.0.", value[0])
        elif type(value) is dict:
            yield from _flattened(f"{prefix}{key}.", value)
        else:
            yield prefix + key, value


def _unwrapped(value: Any) -> Any:
    """A model's batch of one comes as [[1, 2]]."""
    return value[0] if type(value) is list and len(value) == 1 and type(value[0]) is list else value


def _spells_floats(values: list[Any]) -> bool:
    """A list of ids or tags may spell integers, so one needs a point."""
    are_numbers = all(type(value) is str and grammar.is_number(value) for value in values)
    return are_numbers and any("." in value for value in values)


def _column(position: int, name: str, sample: list[Row]) -> Column:
    values = [_unwrapped(fields.get(name)) for _, fields in sample]
    values = [value for value in values if value is not None and value != []]
    column = Column(position, name, Kind.EMPTY, first_values=lambda: values)
    kinds = set(map(type, values))
    first_list = next(filter(_is_vector, values), None)
    numbers = [min(max(v, -1e300), 1e300) for v in values if type(v) in _NUMBERS]
    if first_list is not None:
        column.kind, column.sample = Kind.LIST, np.zeros(len(first_list))
    elif 2 * len(numbers) > len(values):
        column.kind, column.sample = Kind.NUMBER, np.array(numbers, np.float64)
        column.is_integer = float not in kinds
    elif kinds == {str} and all(lengths := [grammar.list_length(text, False) for text in values]):
        column.kind, column.sample = Kind.LIST, np.zeros(lengths[0])
    elif values:
        column.kind = Kind.TEXT if str in kinds else Kind.OTHER
    return column


def _is_vector(value: Any) -> bool:
    if type(value) is not list:
        return False
    return not _NUMBERS.isdisjoint(map(type, value)) or _spells_floats(value)


def _chunks(
    rows: Iterator[Row], choice: Choice, ids_only: bool, dtype: type[np.floating]
) -> Iterator[Chunk]:
    vectors: list[NDArray[Any]] = []
    ids, d = [], 0
    for number, fields in rows:
        vector = np.empty(0) if ids_only else _vector(number, fields, choice.vector, dtype)
        d = d or len(vector)
        if len(vector) != d:
            raise ragged(f"line {number}", len(vector), d)
        vectors.append(vector)
        if choice.id:
            ids.append(fields.get(choice.id.name))
        if len(vectors) * max(d, 32) >= CHUNK_VALUES:
            yield np.array(vectors), ids
            vectors, ids = [], []
    yield np.array(vectors), ids


def _vector(
    number: int, fields: dict[str, Any], columns: list[Column], dtype: type[np.floating]
) -> NDArray[Any]:
    is_list = columns[0].kind is Kind.LIST
    if is_list:
        values = _unwrapped(fields.get(columns[0].name))
        if not values or type(values) not in (list, str):
            raise ragged(f"line {number}, field {columns[0].name!r},", None, 0)
    else:
        values = [fields.get(column.name) for column in columns]
    if type(values) is str:
        values = grammar.list_items(values)
    elif not set(map(type, values)) <= _NUMBERS and not _spells_floats(values):
        values = [json.dumps(value) for value in values]  # to be refused by name
    check_width(f"line {number}", len(values))
    try:
        vector = grammar.to_floats(values, dtype)
    except OverflowError:
        vector = None
    if vector is None:
        place, fault = grammar.first_fault(list(map(str, values)), dtype)
        name = f"{columns[0].name!r}, item {place + 1}," if is_list else repr(columns[place].name)
        raise ValueError(f"line {number}, field {name} {fault}")
    return vector
