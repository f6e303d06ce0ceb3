"""Lines split into fields. A quoted field may run over several lines."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from faiss_vlq._vector_files.table import check_width
from faiss_vlq._vector_files.text.cells import SPREADSHEET_ERROR, is_number
from faiss_vlq._vector_files.text.lines import MAX_LINE, Line, check_length

_QUOTED = re.compile(r'\s*"[^"]*(""[^"]*)*"\s*')


class QuoteError(ValueError):
    """A quoted field has no proper end."""


class Record(NamedTuple):
    line: int
    text: str  # of its first line
    fields: list[str]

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


@contextmanager
def long_fields() -> Iterator[None]:
    """Lifts the csv module's limit on a field, which holds for the whole process, to ours."""
    old = csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
    try:
        yield
    finally:
        csv.field_size_limit(old)


def records(lines: Iterator[Line], delimiter: str, bare_words: bool = False) -> Iterator[Record]:
    """With `bare_words`, as in GloVe, quotes around a row's word are a part of it."""
    for number, line in lines:
        text = line.rstrip("\r\n")
        check_width(f"line {number}", text.count(delimiter) - 1)
        if '"' not in text or _quote_is_in_a_word(text, delimiter, bare_words):
            fields = _split(text, delimiter)
        elif delimiter == " ":
            fields = _lenient(text.replace("\t", " ").strip(" "), delimiter)
        else:
            fields = _quoted(number, line, lines, delimiter)
        yield Record(number, text, fields)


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
    return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))


def _quoted(number: int, line: str, lines: Iterator[Line], delimiter: str) -> list[str]:
    def continued() -> Iterator[str]:
        size = len(line)
        yield line
        for _, text in lines:
            check_length(number, size := size + len(text))
            yield text

    reader = csv.reader(continued(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        fields = next(reader)
    except csv.Error:
        if reader.line_num == 1 and line.count('"') % 2 == 0:
            return _lenient(line, delimiter)
    else:
        if reader.line_num == 1 or not line.startswith("#") or any(map(is_number, fields[1:])):
            return fields
        if fields[-1].startswith(("[", "{")):
            return fields
    raise QuoteError(f"line {number} opens a quote that is not closed; the file may be truncated")
