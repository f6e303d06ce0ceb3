"""CSV and TSV, as people and spreadsheets save them."""

import codecs
import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faiss_vlq._vector_files.text_layout import Layout, Line, find_layout, split

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_SAMPLED_LINES = 100
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2}[.,]\d{3}\s*")  # like 1,234
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s]\d{3})+([.,]\d+)?")
_TOTAL = re.compile(r"\s*((grand )?totals?|sum):?\s*", re.I)


def read_text(path: Path, dtype: DTypeLike) -> NDArray[Any]:
    # Numbers are ASCII, so the code page of a title or a header does not matter.
    with path.open(encoding=_encoding(path), errors="replace") as file:
        lines = (
            (number, text.rstrip("\n").replace("\N{MINUS SIGN}", "-").lstrip("\ufeff"))
            for number, text in enumerate(file, 1)
            if text.strip() and not text.startswith(("# ", "```"))
        )
        try:
            sample = list(islice(lines, _SAMPLED_LINES))
            layout = find_layout(sample)
            row_type = np.dtype((dtype, (len(range(layout.width)[layout.columns]),)))
            with np.errstate(over="ignore"):
                return np.fromiter(_vectors(chain(sample, lines), layout, dtype), row_type)
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}: {error}") from None


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(4)
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if start[1::2] == b"\0\0":
        return "utf-16-le"
    return "utf-16-be" if start[::2] == b"\0\0" else "utf-8-sig"


def _vectors(lines: Iterator[Line], layout: Layout, dtype: DTypeLike) -> Iterator[NDArray[Any]]:
    marks, sums = _DecimalMarks(), np.zeros(1)
    for number, text in lines:
        if number < layout.first_line or not (cells := split(text, layout.delimiter)):
            continue
        if len(cells) != layout.width:
            raise ValueError(
                f"line {number} ({text[:20]!r}...) has {len(cells)} values but line "
                f"{layout.first_line} has {layout.width}; the file is ragged or truncated"
            )
        label, cells = cells[0], cells[layout.columns]
        vector = _parse(cells, dtype)
        if vector is None:
            j = next(j for j, cell in enumerate(cells) if _parse([cell], dtype) is None)
            place = f"line {number}, column {layout.columns.start + j + 1}"
            raise ValueError(f"{place} {_fault(cells[j].strip())}")
        marks.note(number, cells)
        # A spreadsheet's row of totals is no vector, but the word "total" may well have one.
        if not (_TOTAL.fullmatch(label) and np.allclose(vector, sums, 1e-3, 1e-6)):
            sums = sums + vector
            yield vector
    marks.check(layout.delimiter)


def _parse(cells: list[str], dtype: DTypeLike) -> NDArray[Any] | None:
    try:
        vector = np.array([float(cell.replace(",", ".")) for cell in cells], dtype)
    except ValueError:
        return None
    return vector if np.isfinite(vector).all() else None


def _fault(cell: str) -> str:
    if _WITH_THOUSANDS.fullmatch(cell):
        return f"holds {cell[:40]!r}, which groups thousands; save the file without grouping"
    return f"holds {cell[:40]!r}, which is not a finite number" if cell else "is empty"


class _DecimalMarks:
    """Points and commas are both read as decimal marks. This refuses those that may not be."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[int, str]] = {}  # where each mark was first seen
        self.all_grouped = True
        self.any_whole = False

    def note(self, line: int, cells: list[str]) -> None:
        text = "".join(cells)
        for mark in ".,":
            if mark not in self.first and mark in text:
                self.first[mark] = line, next(cell for cell in cells if mark in cell).strip()
        if self.all_grouped:
            marked = [cell for cell in cells if "." in cell or "," in cell]
            self.all_grouped = all(_GROUPED.fullmatch(cell) for cell in marked)
            self.any_whole |= len(marked) < len(cells)

    def check(self, delimiter: str) -> None:
        places = [f"{cell!r} on line {line}" for line, cell in self.first.values()]
        if len(places) == 2:
            raise ValueError(
                f"{places[0]} and {places[1]} are ambiguous together: a file has one decimal "
                "mark; save it without thousands separators"
            )
        # Semicolons come from the countries that write decimal commas, and group with points.
        doubtful = "." in self.first and self.any_whole if delimiter == ";" else "," in self.first
        if doubtful and self.all_grouped:
            raise ValueError(
                f"{places[0]} is ambiguous: its mark could start decimals or group thousands; "
                "save the file with commas between values, decimal points and no grouping"
            )
