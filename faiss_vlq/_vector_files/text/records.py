"""Lines split into fields. A quoted field may run over several lines."""

import importlib.util
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from faiss_vlq._vector_files.table import MAX_VALUES, check_width
from faiss_vlq._vector_files.text.grammar import SPREADSHEET_ERROR, count_numbers, is_number
from faiss_vlq._vector_files.text.lines import MAX_LINE, Line, check_length

_QUOTED = re.compile(r'\s*"[^"]*(""[^"]*)*"\s*')
_IN_QUOTES = re.compile(r'"[^"]*(?:"|$)')


def _private_csv() -> Any:
    """A second instance of the csv module's parser, whose limit on a field's length is ours alone.

    That of `import csv` holds for every thread of the user's process.
    """
    spec: Any = importlib.util.find_spec("_csv")
    module: Any = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.field_size_limit(2 * MAX_LINE)
    return module


_csv = _private_csv()


class SplitError(ValueError):
    """A line cannot be split at this delimiter, which may be the wrong one."""


class Record(NamedTuple):
    line: int
    text: str  # of its first line
    fields: list[str]
    last_line: Line | None = None  # if it has several

    @property
    def may_be_comment(self) -> bool:
        return self.text.startswith(("#", "```")) and not SPREADSHEET_ERROR.match(self.text)

    @property
    def filled(self) -> int:
        """How many fields it has, without the empty ones at its end."""
        count = len(self.fields)
        while count and not self.fields[count - 1].strip():
            count -= 1
        return count


def records(lines: Iterator[Line], delimiter: str, bare_words: bool = False) -> Iterator[Record]:
    """With `bare_words`, as in GloVe, quotes around a row's word are a part of it."""
    for number, line in lines:
        text = line.rstrip("\r\n")
        if text.count(delimiter) > MAX_VALUES:
            _check_delimiters(number, text, delimiter)
        if '"' not in text or _quote_is_in_a_word(text, delimiter, bare_words):
            yield Record(number, text, _split(text, delimiter))
        elif delimiter == " ":
            yield Record(number, text, _lenient(text.replace("\t", " ").strip(" "), delimiter))
        else:
            yield _quoted(number, line, lines, delimiter)


def check_quotes(record: Record, delimiter: str) -> None:
    """Refuses a quoted field of several lines, if those could as well be rows of their own.

    PostgreSQL's and MySQL's text formats quote nothing, so a quotation mark there is only text.
    """
    if record.last_line is None:
        return
    number, last_text = record.last_line
    numbers = count_numbers(record.fields, True)

    def is_a_row(text: str) -> bool:
        fields = [field.strip() for field in text.split(delimiter)]
        return len(fields) == len(record.fields) and 2 * count_numbers(fields, True) > numbers

    if numbers > 1 and is_a_row(record.text) and is_a_row(last_text):
        raise ValueError(
            f"lines {record.line} to {number} are ambiguous: they could be one row with a quoted "
            "field, or rows with quotation marks in their text; export the file with CSV's "
            "quoting, as PostgreSQL does with COPY ... (FORMAT csv)"
        )


def _check_delimiters(number: int, text: str, delimiter: str) -> None:
    """Those inside quotes split nothing, and the spaces in prose are no delimiters."""
    unquoted = _IN_QUOTES.sub("", text)
    try:
        check_width(f"line {number}", unquoted.count(delimiter) - 1)
    except ValueError as error:
        middle = unquoted[len(unquoted) // 2 :][:1000].split(delimiter)[1:-1]
        if all(is_number(field.strip()) for field in middle):
            raise
        raise SplitError(str(error)) from None


def _split(text: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return text.split(delimiter)
    # Other kinds of white space are words in fastText's files.
    return list(filter(None, text.replace("\t", " ").split(" ")))


def _quote_is_in_a_word(text: str, delimiter: str, bare_words: bool) -> bool:
    word, _, rest = text.partition(delimiter)
    if '"' in rest or (_QUOTED.fullmatch(word) and not bare_words):
        return False
    values = rest.split(None if delimiter == " " else delimiter)
    return len(values) > 1 and all(is_number(value.strip()) for value in values)


def _lenient(text: str, delimiter: str) -> list[str]:
    return list(next(_csv.reader([text], delimiter=delimiter, skipinitialspace=True)))


def _quoted(number: int, line: str, lines: Iterator[Line], delimiter: str) -> Record:
    text = line.rstrip("\r\n")
    last_line = None

    def continued() -> Iterator[str]:
        nonlocal last_line
        size = len(line)
        yield line
        for last_line in lines:
            size += len(last_line[1])
            check_length(number, size)
            yield last_line[1]

    reader = _csv.reader(continued(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        fields = next(reader)
    except _csv.Error:
        if last_line is None and line.count('"') % 2 == 0:
            return Record(number, text, _lenient(line, delimiter))
    else:
        may_be_comment = last_line is not None and line.startswith("#")
        if not may_be_comment or any(map(is_number, fields[1:])) or fields[-1][:1] in ("[", "{"):
            return Record(number, text, fields, last_line)
    raise SplitError(
        f"line {number} opens a quote that is not closed; the file is truncated, or was exported "
        "without CSV's quoting"
    )
