"""CSV and TSV as people and spreadsheets save them, and GloVe, word2vec and fastText text."""

import re
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.choice import Choice, choose
from faiss_vlq._vector_files.columns import Kind, Request
from faiss_vlq._vector_files.evident import has_series
from faiss_vlq._vector_files.file import VectorFile
from faiss_vlq._vector_files.scratch import Chunk, decode_once
from faiss_vlq._vector_files.table import CHUNK_VALUES, Table, check_width, ragged
from faiss_vlq._vector_files.text import grammar
from faiss_vlq._vector_files.text.layout import Layout, find_layout, sample_lines
from faiss_vlq._vector_files.text.lines import read_lines
from faiss_vlq._vector_files.text.records import Record, check_quotes, records

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".vec")

_GROUPED = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*")  # like 1,234
_TOTAL = re.compile(r"\s*((grand )?totals?|sum):?\s*", re.I)


def open_text(file: VectorFile, request: Request) -> Table:
    with closing(read_lines(file)) as lines:
        sample = sample_lines(lines)
        layout = find_layout(sample)
        choice = choose(layout.columns, request)
        parser = _Parser(layout, choice, np.float64 if request.neighbours else np.float32)
        everything = records(chain(sample, lines), layout.delimiter, layout.bare_words)
        rows, fields = decode_once(parser.chunks(everything), parser.dtype)

    def integers() -> Iterator[list[Any]]:
        return (list(map(grammar.to_integer, chunk)) for chunk in fields())

    as_integers = parser.ids_are_integers and request.id_type != "string"
    table = Table.of(choice, rows, integers if as_integers else fields)
    if parser.first_gap:
        table.remarks.append(f"rows without values, from line {parser.first_gap}, are not counted")
    return table


def header_lines(file: VectorFile) -> set[str]:
    """The lines above the data, stripped."""
    with file.blamed(), closing(read_lines(file)) as lines:
        sample = sample_lines(lines)
        layout = find_layout(sample)
    if layout.declared_rows is not None:  # word2vec's line counts the rows, so it differs
        return {f"0 {layout.numbers}"}
    return {text.strip() for number, text in sample if number < layout.first_line}


class _Parser:
    def __init__(self, layout: Layout, choice: Choice, dtype: type[np.floating]) -> None:
        self.dtype, self.ids_are_integers = dtype, True
        self.first_gap = 0  # a line of nothing but delimiters, among the data
        self._layout, self._choice = layout, choice
        self._places = [column.position for column in choice.vector]
        self._is_list = any(column.kind is Kind.LIST for column in choice.vector)
        self._d = 0 if self._is_list else len(self._places)
        self._marks, self._sums = _DecimalMarks(), np.zeros(1)

    def chunks(self, everything: Iterator[Record]) -> Iterator[Chunk]:
        lines: list[int] = []
        values: list[str] = []
        ids: list[str] = []
        totals: list[int] = []
        size, own = 0, self._choice.id
        for line, text, fields, _ in self._rows(everything):
            if _TOTAL.fullmatch(fields[0]) and not self._layout.declared_rows:
                totals.append(len(lines))
            lines.append(line)
            values += self._values(line, fields)
            if own:
                field = fields[own.position]
                ids.append(field.strip(" \t") if self._layout.is_padded else field)
            size += len(text)
            if max(len(values), 4 * len(lines), size // 32) >= CHUNK_VALUES // 4:
                yield self._chunk(lines, values, ids, totals)
                lines, values, ids, totals = [], [], [], []
                size = 0
        yield self._chunk(lines, values, ids, totals)
        self._marks.check(self._layout.delimiter)

    def _rows(self, everything: Iterator[Record]) -> Iterator[Record]:
        """The records that are data, each with one field a column."""
        layout = self._layout
        count = 0
        gap = 0  # the first line that has every field, and all of them empty
        width = len(layout.columns)
        for record in everything:
            check_quotes(record, layout.delimiter)
            if record.line < layout.first_line or layout.is_comment(record):
                continue
            if not record.filled:
                if not gap and len(record.fields) == width:
                    gap = record.line
                continue
            if gap:
                self._note_gap(gap)
            count += 1
            yield record if len(record.fields) == width else self._fitted(record)
        if layout.declared_rows not in (None, count):
            raise ValueError(
                f"its first line declares {layout.declared_rows:,} vectors, but it has {count:,}; "
                "it is truncated, or that line is wrong"
            )

    def _note_gap(self, line: int) -> None:
        """Spreadsheets leave empty rows. A program writes one for a null, and ids would shift."""
        choice = self._choice
        by_a_program = self._is_list or has_series(choice.vector)
        if not self.first_gap and by_a_program and not (choice.id or choice.likely_ids):
            raise ragged(f"line {line}", None, self._d)
        self.first_gap = self.first_gap or line

    def _fitted(self, record: Record) -> Record:
        layout, fields = self._layout, record.fields
        width, extra = len(layout.columns), record.filled - len(layout.columns)
        if extra <= 0 and all(c.kind is Kind.EMPTY for c in layout.columns[len(fields) :]):
            return record._replace(fields=(fields + [""] * width)[:width])
        # A few of GloVe's words have spaces in them.
        spaced = layout.bare_words and layout.columns[0].kind is Kind.TEXT
        if extra > 0 and spaced and not any(map(grammar.is_number, fields[1 : extra + 1])):
            return record._replace(fields=[" ".join(fields[: extra + 1]), *fields[extra + 1 :]])
        raise ValueError(
            f"line {record.line} ({record.text[:20]!r}...) has {record.filled} values but line "
            f"{layout.model_line} has {width}; the file is ragged or truncated"
        )

    def _values(self, line: int, fields: list[str]) -> list[str]:
        if not self._is_list:
            return [fields[place] for place in self._places]
        field = fields[self._places[0]].strip()
        absent = grammar.is_missing(field) or field.lower() == "nan"
        items = [] if absent else grammar.list_items(field)
        check_width(f"line {line}", len(items))
        self._d = self._d or len(items)
        if not items or len(items) != self._d:
            raise ragged(f"line {line}", len(items) or None, self._d)
        return items

    def _chunk(
        self, lines: list[int], values: list[str], ids: list[str], totals: list[int]
    ) -> Chunk:
        parsed = grammar.to_floats(values, self.dtype)
        if parsed is None:
            place, fault = grammar.first_fault(values, self.dtype)
            row, j = divmod(place, self._d)
            if self._is_list:
                where = f"{self._choice.vector[0]}, item {j + 1}"
            else:
                where = f"column {self._choice.vector[j].position + 1}"
            raise ValueError(f"line {lines[row]}, {where} {fault}")
        self._marks.note(lines, values)
        vectors = parsed.reshape(len(lines), self._d)
        vectors, ids = self._without_totals(vectors, ids, totals)
        if self.ids_are_integers:
            self.ids_are_integers = all(grammar.to_integer(id) is not None for id in ids if id)
        return vectors, ids

    def _without_totals(self, vectors: NDArray[Any], ids: list[str], totals: list[int]) -> Chunk:
        """A spreadsheet's row of totals is no vector, but the word "total" may well have one."""
        keep = np.ones(len(vectors), bool)
        if not self._d:
            return vectors, ids
        for row in totals:
            sums = self._sums + vectors[:row][keep[:row]].sum(axis=0, dtype=np.float64)
            keep[row] = not np.allclose(vectors[row], sums, 1e-3, 1e-6)
        self._sums = self._sums + vectors[keep].sum(axis=0, dtype=np.float64)
        return vectors[keep], [id for id, kept in zip(ids, keep, strict=False) if kept]


class _DecimalMarks:
    """Points and commas are both read as decimal marks. This refuses those that may not be."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[int, str]] = {}  # where each mark was first seen
        self.all_grouped = True
        self.any_whole = False

    def note(self, lines: list[int], fields: list[str]) -> None:
        text = "".join(fields)
        for mark in ".,":
            if mark not in self.first and mark in text:
                place = next(j for j, field in enumerate(fields) if mark in field)
                self.first[mark] = lines[place * len(lines) // len(fields)], fields[place].strip()
        if self.all_grouped:
            marked = [field for field in fields if "." in field or "," in field]
            self.all_grouped = all(_GROUPED.fullmatch(field) for field in marked)
            self.any_whole |= len(marked) < len(fields)

    def check(self, delimiter: str) -> None:
        places = [f"{field!r} on line {line}" for line, field in self.first.values()]
        if len(places) == 2:
            raise ValueError(
                f"{places[0]} and {places[1]} are ambiguous together: a file has one decimal "
                "mark; save it without thousands separators"
            )
        # Semicolons come from the countries that write decimal commas, and group with points.
        doubtful = "," in self.first
        if delimiter == ";":
            doubtful = "." in self.first and self.any_whole
        if doubtful and self.all_grouped:
            raise ValueError(
                f"{places[0]} is ambiguous: its mark could start decimals or group thousands; "
                "save the file with commas between values, decimal points and no grouping"
            )
