"""Values that may be vectors in another form than a list of numbers: bytes, base64, nested lists.

They are recognised so that other columns are not taken for the vector in their place.
"""

import base64
import re
from typing import Any, NamedTuple

import numpy as np

from faiss_vlq._vector_files.text import grammar

JUDGED_VALUES = 4  # of a column, and of a nested list

_LONGEST_DIGEST = 64  # bytes, of SHA-512; shorter values of one length are usually keys or hashes
_FEWEST_DISTINCT_BYTES = 6  # padding, such as "aaaa", is valid base64 too
# Bytes are floats if their sizes are those of embeddings or descriptors. Random ones fail at once.
_LEAST_MEDIAN, _LARGEST_VALUE = 1e-4, 256

_HEX = re.compile(r"(?:\\{1,2}x|0x|x')?((?:[0-9a-f]{2}){8,})'?", re.I)
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]{21,}={0,2}")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.I)


class Packed(NamedTuple):
    form: str  # for messages
    size: int  # how many values a row seems to hold; 0 where nothing tells
    has_fractions: bool = False
    is_readable: bool = False  # the readers can take it for a list


class _Content(NamedTuple):
    form: str
    data: Any  # bytes, or a list of numbers
    is_readable: bool = False


def describe(values: list[Any]) -> Packed | None:
    """Judges a column by its first values that are not null. None if they cannot be vectors."""
    contents = [_content(value) for value in values[:JUDGED_VALUES]]
    found = [content for content in contents if content is not None]
    if 2 * len(found) <= len(contents):
        return None
    form, data, is_readable = found[0]
    if not isinstance(data, bytes):
        has_fractions = any(isinstance(number, float) and number % 1 for number in data)
        return Packed(form, len(data), has_fractions, is_readable)
    if any(not isinstance(other.data, bytes) or len(other.data) != len(data) for other in found):
        return Packed(form, 0)
    if len(set(data)) < _FEWEST_DISTINCT_BYTES:
        return Packed(form, 0)
    for dtype in map(np.dtype, ("<f4", "<f8", "<f2", ">f4")):
        if all(_are_floats(other.data, dtype) for other in found):
            return Packed(form, len(data) // dtype.itemsize, has_fractions=True)
    return Packed(form, len(data) if len(data) > _LONGEST_DIGEST else 0)


def _are_floats(data: bytes, dtype: np.dtype[Any]) -> bool:
    if len(data) % dtype.itemsize:
        return False
    with np.errstate(invalid="ignore"):
        sizes = np.abs(np.frombuffer(data, dtype))
        return bool(sizes.max() <= _LARGEST_VALUE and np.median(sizes) >= _LEAST_MEDIAN)


def _content(value: Any) -> _Content | None:
    if isinstance(value, bytes):
        return _Content("bytes", value) if value else None
    if isinstance(value, str):
        return _text_content(value.strip())
    if isinstance(value, dict):
        return _nested_content(list(value.values()))
    if not isinstance(value, list | tuple) or not value:
        return None
    if all(item is None or isinstance(item, int | float) for item in value):
        return _Content("lists", value)
    if all(isinstance(item, str) and grammar.is_number(item) for item in value):
        return _Content("lists of strings", _numbers_in(" ".join(value)))
    if len(value) == 1 and (inner := _content(value[0])) and inner.form == "lists":
        return _Content("lists of one list", inner.data, is_readable=True)
    return _nested_content(list(value[:JUDGED_VALUES]))


def _nested_content(values: list[Any]) -> _Content | None:
    """The longest of them. Of bytes, only floats count, as records often hold keys."""
    inner = [content.data for content in map(_content, values) if content is not None]
    found = [x for x in inner if not isinstance(x, bytes) or _are_floats(x, np.dtype("<f4"))]
    return _Content("nested lists or records", max(found, key=len)) if found else None


def _text_content(text: str) -> _Content | None:
    if grammar.list_length(text) > 1:
        return _Content("lists written as text", _numbers_in(text), is_readable=True)
    if text.startswith(("[", "{")) and 2 * sum(map(str.isdigit, text[:1000])) > len(text[:1000]):
        return _Content("numbers written as text", _numbers_in(text))
    if match := _HEX.fullmatch(text):
        return _Content("hexadecimal", bytes.fromhex(match[1]))
    unwrapped = text.replace("\n", "")  # PostgreSQL and MIME break base64 into lines
    try:
        if _BASE64.fullmatch(unwrapped):
            return _Content("base64", base64.urlsafe_b64decode(unwrapped + "=="))
        if text.startswith(("b'", 'b"')) and "\\x" in text:  # as pandas writes bytes to CSV
            return _Content("bytes", text.encode().decode("unicode_escape")[2:-1].encode("latin-1"))
    except ValueError:
        pass
    return None


def _numbers_in(text: str) -> list[float]:
    return list(map(float, _NUMBER.findall(text)))
