"""What one field of text holds: a number, a list of numbers, an integer id or words."""

import re

import numpy as np
from numpy.typing import DTypeLike, NDArray

_NUMBER = re.compile(
    r"[-+−]?(\d+(\.\d*)?|\d*[.,]\d+)(e[-+−]?\d+)?|[-+]?(nan|inf(inity)?)", re.I | re.ASCII
)
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,'\s]\d{3})+([.,]\d+)?")
# A number with a currency, a unit or a bracket is a spoilt coordinate, and no label.
_SPOILT = re.compile(
    r"[-+−$€£(\[{'\s]*[.,]?\d[\d.,'\s]*(e[-+]?\d+)?[-%$€£°)\]}\s]*[a-z]{0,3}", re.I
)
_MISSING = {"na", "n/a", "null", "none", "<na>", "\\n", "-", "?", "."}
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#{3,})")

# How NumPy 2 prints a scalar in a list, and how it and PyTorch print an array.
_SCALAR = re.compile(r"(?:np|numpy)\.\w+\(([^()]*)\)")
_ARRAY = re.compile(r"(?:array|tensor)\((\[.*\])[^\[\]]*\)", re.DOTALL)
_BRACKETS = ("[]", "{}", "()")

_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,18}")
_WHOLE_FLOAT = re.compile(r"(-?(?:0|[1-9][0-9]*))\.0+|-?[0-9]\.([0-9]+)[eE]\+([0-9]{1,2})")


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def is_missing(field: str) -> bool:
    return field.lower() in _MISSING or bool(SPREADSHEET_ERROR.fullmatch(field))


def is_words(field: str) -> bool:
    spoilt = len(field) < 40 and _SPOILT.fullmatch(field)
    return bool(field) and not (is_number(field) or is_missing(field) or spoilt)


def list_items(field: str) -> list[str]:
    """The items of [1, 2], {1,2}, (1, 2), [1 2] or 1,2. A bracket that is not closed stays."""
    text = field.strip()
    if "(" in text:
        text = _SCALAR.sub(r"\1", text)
        text = match[1] if (match := _ARRAY.fullmatch(text)) else text
    for _ in range(2):  # a model's batch of one comes as [[1, 2]]
        if text[:1] + text[-1:] in _BRACKETS:
            text = text[1:-1].strip()
    for separator in ";|,":
        if separator in text:
            return text.removesuffix(separator).split(separator)
    return text.split()


def list_length(field: str, bare: bool = True) -> int:
    """How many values the field holds, if it is a list of numbers, and 0 if it is not."""
    bracketed = field.startswith(("[", "{", "(", "array(", "tensor("))
    bare = bare and field[-1:].isdigit() and field[0] in "+-.0123456789" and "\t" not in field
    if not bracketed and not bare:
        return 0
    items = [item.strip() for item in list_items(field)]
    numbers = sum(map(is_number, items[:16]))
    if bracketed:
        if field[0] == "(" and len(items) < 2:
            return 0  # (5) is an accountant's -5
        closed = field.endswith(("]", "}", ")"))
        return len(items) if closed and 2 * numbers > len(items[:16]) else 0
    telling = len(items) >= (3 if "." in field else 8) and not _WITH_THOUSANDS.fullmatch(field)
    return len(items) if telling and numbers == len(items[:16]) else 0


def count_numbers(fields: list[str], bare_lists: bool) -> int:
    """How many numbers the fields hold."""
    return sum(is_number(field) or list_length(field, bare_lists) for field in fields)


def to_floats(fields: list[str], dtype: DTypeLike = np.float64) -> NDArray[np.floating] | None:
    """None unless each field is a finite number, with a decimal point or comma."""
    try:
        values = np.fromiter(map(float, fields), np.float64, len(fields))
    except ValueError:
        plain = [field.replace(",", ".").replace("−", "-") for field in fields]
        try:
            values = np.array(list(map(float, plain)))
        except ValueError:
            return None
    with np.errstate(over="ignore"):
        narrowed: NDArray[np.floating] = values.astype(dtype)
    return narrowed if np.isfinite(narrowed).all() else None


def first_fault(fields: list[str], dtype: DTypeLike) -> tuple[int, str]:
    """The place of a field that `to_floats` refuses, and why."""
    place = next(j for j, field in enumerate(fields) if to_floats([field], dtype) is None)
    field = fields[place].strip()
    if not field:
        return place, "is empty"
    if _WITH_THOUSANDS.fullmatch(field):
        cause = "which groups thousands; save the file without grouping"
    elif field == "...":
        cause = "where NumPy left values out in printing; save each array's tolist()"
    else:
        cause = "which is not a finite number"
    return place, f"holds {field[:40]!r}, {cause}"


def to_integer(field: str) -> int | None:
    """The id that a field spells, unless that would lose something, as of 007 or 1.23E+11."""
    if _INTEGER.fullmatch(field):
        return int(field)
    if not (match := _WHOLE_FLOAT.fullmatch(field)) or abs(value := float(field)) > 2**53:
        return None
    complete = match[1] or len(match[2]) >= int(match[3])
    return int(value) if complete and value.is_integer() else None
