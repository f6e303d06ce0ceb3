"""A text file's lines, in any Unicode encoding, compressed or not, and of bounded length."""

import codecs
import io
from collections.abc import Generator
from contextlib import closing
from functools import partial

from faiss_vlq._vector_files.file import VectorFile

Line = tuple[int, str]  # its number, from 1, and its text with the line end

MAX_LINE = 32 << 20  # characters
MAX_BLANK_LINES = 1 << 20  # in a row


def read_lines(file: VectorFile) -> Generator[Line, None, None]:
    """Bytes of another code page become surrogates, which matter only in an id."""
    encoding = _encoding(file.start()[:4])
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    last_filled = 0
    with io.TextIOWrapper(file.open(), encoding, errors, newline="") as stream:
        for number, text in enumerate(iter(partial(stream.readline, MAX_LINE + 1), ""), 1):
            check_length(number, len(text))
            if not text.isspace():
                last_filled = number
            elif number - last_filled > MAX_BLANK_LINES:
                raise ValueError(
                    f"from line {last_filled + 1}, more than {MAX_BLANK_LINES:,} lines are blank, "
                    "which is the limit"
                )
            yield number, text.lstrip("\ufeff")


def has_other_lines(file: VectorFile, known: set[str]) -> bool:
    """Whether a line holds something else. pandas saves a frame without columns as ""."""
    with file.blamed(), closing(read_lines(file)) as lines:
        return any(text.strip() not in {"", '""', *known} for _, text in lines)


def check_length(number: int, characters: int) -> None:
    if characters > MAX_LINE:
        raise ValueError(
            f"line {number} starts a row of more than {MAX_LINE:,} characters, which is the limit; "
            "give each vector a line of its own"
        )


def _encoding(start: bytes) -> str:
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if start[1::2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[::2] == b"\0\0" else "utf-8-sig"
