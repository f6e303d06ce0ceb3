"""Works out from a table's first lines its delimiter, its header and what its columns hold."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from faiss_vlq._vector_files.columns import SAMPLED_ROWS, TELLING_RUN, Column, Kind
from faiss_vlq._vector_files.table import MAX_COLUMNS, check_width
from faiss_vlq._vector_files.text.grammar import (
    count_numbers,
    is_missing,
    is_number,
    is_words,
    list_length,
    to_floats,
)
from faiss_vlq._vector_files.text.lines import Line
from faiss_vlq._vector_files.text.records import Record, SplitError, records

_DELIMITERS = ("\t", ";", ",", "|", " ")  # the first wins a tie
_SAMPLED_CHARACTERS = 1 << 18, 1 << 22  # at least, for fields of many lines, and at most
_WORD2VEC = re.compile(r"\s*(\d{1,18})[ \t]+(\d{1,9})\s*")  # the count and the dimension
_ID_HEADINGS = ("", "id", "ids", "idx", "index", "row", "label", "unnamed: 0")
_INTEGER = re.compile(r"[-+]?\d+")


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int  # of the data
    model_line: int  # the first with all its fields
    columns: list[Column]
    numbers: int  # in a row, after its first field
    bare_words: bool
    is_padded: bool  # with spaces around its fields
    declared_rows: int | None = None

    def is_comment(self, record: Record) -> bool:
        """A line that starts with # is data if that can be the start of its label."""
        if not record.may_be_comment:
            return False
        if self.columns[0].kind is Kind.TEXT:
            return 2 * count_numbers(_stripped(record).fields[1:], True) <= self.numbers
        return not (record.filled == len(self.columns) and _has_hashed_label(_stripped(record)))


def sample_lines(lines: Iterator[Line]) -> list[Line]:
    sample, rows, size, quotes = [], 0, 0, 0
    fewest, most = _SAMPLED_CHARACTERS
    for line in lines:
        sample.append(line)
        rows += not (line[1].isspace() or line[1].startswith("# "))
        size += len(line[1])
        quotes += line[1].count('"')
        is_enough = rows >= SAMPLED_ROWS and quotes % 2 == 0
        if is_enough:
            limit = fewest
        elif rows > 3:
            limit = most
        else:
            limit = 16 * most  # a header and a few rows are needed, however long they are
        if size >= limit:
            break
    return sample


def find_layout(lines: list[Line]) -> Layout:
    """Raises ValueError, naming the line, where the table can be read in two ways."""
    tables = {delimiter: _table(lines, delimiter) for delimiter in _DELIMITERS}
    if layout := _word2vec(tables[" "]):
        return layout
    delimiter = max(tables, key=lambda key: _score(tables[key], key))
    if not any(_score(tables[delimiter], delimiter)):
        list(islice(records(iter(lines), ","), SAMPLED_ROWS))  # an open quote may be the cause
    rows = _without_comments(tables[delimiter])
    start = _first_data_row(rows)
    header = rows[start - 1] if start else None
    data = rows[start:]

    # The last columns may be empty in some rows, or in all.
    raw_width = Counter(len(row.fields) for row in data).most_common(1)[0][0]
    full = [row for row in data if len(row.fields) == raw_width]
    width = max(row.filled for row in full)
    if header and width < header.filled == raw_width:
        width = raw_width
    columns = [_column(j, [row.fields[j] for row in full], width > 1) for j in range(width)]
    if header and header.filled > 1 and len(header.fields) == width - 1 and _names_rows(columns[0]):
        headings = ["", *header.fields]  # R gives its row names no heading
    elif header and header.filled == width:
        headings = header.fields[:width]
    else:
        headings = _hashed_header(lines, data[0].line, columns, delimiter)
    for column, heading in zip(columns, headings, strict=False):
        column.heading = heading
        if column.position == 0:
            column.heading = heading.removeprefix("#").strip() or heading

    quoted = sum(row.text.startswith('"') for row in data)
    return Layout(
        delimiter,
        header.line + 1 if header else data[0].line,
        full[0].line,
        columns,
        count_numbers(full[0].fields[1:], True),
        bare_words=delimiter == " " and 2 * quoted <= len(data),
        is_padded=all(f"{delimiter} " in row.text or f" {delimiter}" in row.text for row in data),
    )


def _stripped(record: Record) -> Record:
    return record._replace(
        fields=[field.strip(" \t\xa0") or field.strip(" \t") for field in record.fields]
    )


def _table(lines: list[Line], delimiter: str) -> list[Record]:
    rows, count = [], 0
    with suppress(SplitError):  # the delimiter is wrong, or the sample ends inside a field
        for record in records(iter(lines), delimiter):
            beyond = [field.strip() for field in record.fields[MAX_COLUMNS : MAX_COLUMNS + 16]]
            if 2 * sum(map(is_number, beyond)) > len(beyond):  # and so is no prose
                check_width(f"line {record.line}", record.filled, MAX_COLUMNS)
            if record.filled:
                rows.append(_stripped(record))
                count += not record.may_be_comment or _has_hashed_label(rows[-1])
            if count == SAMPLED_ROWS:
                break
    return rows


def _numbers_in(row: Record) -> int:
    return count_numbers(row.fields, row.filled > 1)


def _score(rows: list[Record], delimiter: str) -> tuple[int, int]:
    """The numbers that it finds in plain rows and, to break a tie, in what may be comments."""
    plain = sum(_numbers_in(row) for row in rows if not row.may_be_comment)
    hashed = sum(_numbers_in(row) for row in rows if row.may_be_comment)
    # A space splits at tabs too, and must not win by one odd field.
    weight = 3 if delimiter == " " else 4
    return weight * plain, weight * hashed


def _word2vec(rows: list[Record]) -> Layout | None:
    if len(rows) < 2 or not (match := _WORD2VEC.fullmatch(rows[0].text)):
        return None
    count, d, first = int(match[1]), int(match[2]), rows[1]
    if len(first.fields) != d + 1 or (d == 1 and is_number(first.fields[0])):
        return None
    values = [Column(j, None, Kind.NUMBER, np.array([0.5])) for j in range(1, d + 1)]
    columns = [Column(0, None, Kind.TEXT), *values]
    return Layout(
        " ",
        first.line,
        first.line,
        columns,
        d,
        bare_words=True,
        is_padded=False,
        declared_rows=count,
    )


def _has_hashed_label(row: Record) -> bool:
    """Whether it reads as a label and values, unlike prose or a row that was commented out."""
    label = row.fields[0]
    is_value = label.startswith("# ") and is_number(label[2:].strip())
    return not is_value and 2 * count_numbers(row.fields[1:], True) > row.filled - 1


def _without_comments(rows: list[Record]) -> list[Record]:
    plain = [row for row in rows if not row.may_be_comment and _numbers_in(row)]
    hashed = [row for row in rows if row.may_be_comment and _has_hashed_label(row)]
    unlabelled = sum(is_number(row.fields[0]) for row in plain)
    keep = {row.line for row in hashed} if len(plain) + len(hashed) > 2 * unlabelled else set()
    if keep and plain:  # a comment has other words than a row has, and fewer numbers
        numbers = count_numbers(plain[-1].fields[1:], True)
        keep = {row.line for row in hashed if 2 * count_numbers(row.fields[1:], True) > numbers}
    return [row for row in rows if not row.may_be_comment or row.line in keep]


def _first_data_row(rows: list[Record]) -> int:
    widths = Counter(row.filled for row in rows if _numbers_in(row))
    if not widths:
        example = f"; line {rows[-1].line} starts {rows[-1].fields[0][:40]!r}" if rows else ""
        raise ValueError(f"it has no rows of numbers{example}")
    width = widths.most_common(1)[0][0]
    typical = next(row for row in reversed(rows) if row.filled == width and _numbers_in(row))
    for i, row in enumerate(rows):
        # A row of data with a bad field must not pass for a header, and vanish.
        fields, numbers = row.fields[: row.filled], _numbers_in(row)
        as_wide = row.filled == width or len(row.fields) == len(typical.fields)
        missing = all(map(is_missing, fields))
        # Under a header, a row of the same width is data, whatever it lacks.
        headed = i > 0 and rows[i - 1].filled >= width and _lacks_its_list(row, typical)
        if 2 * numbers > len(fields) or (as_wide and (numbers or missing or headed)):
            is_header = i + 1 < len(rows) and _numbers_columns(row, rows[i + 1])
            return i + 1 if is_header else i
    raise AssertionError("a row of the commonest width holds numbers")


def _lacks_its_list(row: Record, typical: Record) -> bool:
    pairs = zip(row.fields, typical.fields, strict=False)
    return not any(
        is_words(field) and field != "[]" for field, model in pairs if count_numbers([model], True)
    )


def _counts_up(fields: list[str]) -> bool:
    return any(fields == [str(start + i) for i in range(len(fields))] for start in (0, 1))


def _numbers_columns(row: Record, below: Record) -> bool:
    """Whether a row is a header like the 0,1,2,... that pandas writes."""
    names, values = ([field for field in each.fields if is_number(field)] for each in (row, below))
    as_wide = row.filled == below.filled or len(row.fields) == len(below.fields)
    if len(names) < 2 or not _counts_up(names) or not as_wide:
        return False
    if _counts_up(names + values):
        return False  # a table that just counts
    has_id = row.fields[0].lower() in _ID_HEADINGS
    if len(names) >= TELLING_RUN or has_id:
        return True
    if names[0] == "1":
        return False
    if all("." in field or "," in field for field in values[-len(names) :]):
        return True
    raise ValueError(
        f"line {row.line} ({', '.join(row.fields)}) is ambiguous: it could be a header or a "
        "vector; remove it, or write 0.0 for its 0"
    )


def _column(position: int, fields: list[str], has_neighbours: bool) -> Column:
    fields = [field for field in fields if field]
    numbers = [field for field in fields if is_number(field)]
    others = []
    if len(numbers) < len(fields):
        others = [field for field in fields if not is_number(field)]
    lengths = [n for field in others if (n := list_length(field, has_neighbours))]

    def present() -> list[str]:
        return [field for field in others if not is_missing(field)]

    if not fields:
        return Column(position, None, Kind.EMPTY)
    if 2 * len(lengths) > len(fields) - sum(map(is_missing, others)) - others.count("[]"):
        return Column(position, None, Kind.LIST, np.zeros(lengths[0]), first_values=present)
    if 2 * sum(map(is_words, others)) > len(fields):
        return Column(position, None, Kind.TEXT, first_values=present)
    sample = to_floats(numbers)
    is_integer = bool(numbers) and all(map(_INTEGER.fullmatch, numbers))
    if sample is None or not numbers:  # reading it will name the bad field
        sample = np.array([0.5])
    return Column(position, None, Kind.NUMBER, sample.astype(np.float64), is_integer)


def _names_rows(column: Column) -> bool:
    if column.kind is not Kind.NUMBER:
        return column.kind is Kind.TEXT
    return column.is_integer and _counts_up([f"{value:.0f}" for value in column.sample])


def _hashed_header(
    lines: list[Line], first_line: int, columns: list[Column], delimiter: str
) -> list[str]:
    """The headings in a comment just above the data, where numpy.savetxt puts them."""
    above = [text for number, text in lines if number < first_line and not text.isspace()]
    if not above or not above[-1].startswith("#") or len(columns) == 1:
        return []
    for separator in (delimiter, *_DELIMITERS):
        for row in _table([(0, above[-1].lstrip("# "))], separator):
            headings = row.fields[: row.filled]
            numbers = [field for field in headings if is_number(field)]
            # Prose may have as many words as the table has columns, and start with "row".
            is_prose = separator == " " and not any(
                column.is_whole or column.kind is Kind.TEXT for column in columns
            )
            if len(headings) == len(columns) and _counts_up(numbers) and not is_prose:
                return headings
    return []
