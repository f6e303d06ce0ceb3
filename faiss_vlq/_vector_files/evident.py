"""Which columns are evidently the vector, or the ids, where no option names them.

Answer a new doubt with an error that names --column, and not with a further guess.
"""

import re
from collections import defaultdict
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.columns import (
    TELLING_RUN,
    Column,
    Kind,
    listed,
    option_for,
)

_ROW_INDEX = re.compile(r"|unnamed: 0(\.\d+)*|__index_level_\d+__|level_\d+", re.I)
_SURELY_ID = re.compile(r"_?ids?|idx|index|row|label", re.I)
_PERHAPS_ID = re.compile(r".*ids?|id[\W_]\D.*|(.*[\W_])?(key|pk|sku|idx|index|n[or]|number)", re.I)
_TEXT_ID = re.compile(r"(.*[\W_])?(word|token|name|slug|url|path|filename|code)s?", re.I)
_NUMBERED = re.compile(r"(.*?)\d+(\D?)")
_SMALLEST_SERIES = 4


def has_series(columns: list[Column]) -> bool:
    return bool(_series(columns))


def _series(columns: list[Column]) -> list[list[Column]]:
    """The runs of numbered headings, like v0, v1, v2, over numbers."""
    groups = defaultdict(list)
    for column in columns:
        if not is_row_index(column) and (match := _NUMBERED.fullmatch(column.heading or "")):
            groups[match.groups()].append(column)
    return [
        group
        for group in groups.values()
        if sum(column.kind is Kind.NUMBER for column in group) >= _SMALLEST_SERIES
    ]


def evident_vector(columns: list[Column], trusting: bool) -> list[Column]:
    lists = [column for column in columns if column.kind is Kind.LIST]
    series = _series(columns)
    candidates = [[column] for column in lists] + series
    if len(lists) == 1 and not series:
        fractions = [c for c in columns if c.kind is Kind.NUMBER and not c.is_whole]
        if len(fractions) < max(len(lists[0].sample), 2):
            return lists
        candidates.append(fractions)
    if len(candidates) > 1:
        options = [option_for(candidate) for candidate in candidates]
        if not lists:
            options.append(option_for(sorted(chain(*series), key=lambda column: column.position)))
        raise ValueError(f"it has several candidates for the vector; pass {' or '.join(options)}")

    numbered = set(series[0] if series else ())
    values = _coordinates(columns, numbered)
    if not values or (len(values) == 1 and _is_mostly_text(columns)):
        raise ValueError(
            f"it has no column of lists and too few of numbers, among {listed(columns)}; "
            "pass --column if one of them is the vector"
        )
    suspects = [] if trusting else _suspects(values, numbered)
    if suspects:
        column = suspects[0]
        others = series[0] if series else [other for other in values if other is not column]
        as_ids = f"--id-column {column.name} if it holds ids, " if column.is_whole else ""
        raise ValueError(
            f"{column} is ambiguous: it is unlike the other columns, and may be no coordinate; "
            f"pass {as_ids}{option_for(others)} to leave it out, or {option_for(values)} to keep it"
        )
    return values


def _is_mostly_text(columns: list[Column]) -> bool:
    return any(column.heading and column.kind in (Kind.TEXT, Kind.OTHER) for column in columns)


def _coordinates(columns: list[Column], numbered: set[Column]) -> list[Column]:
    """The columns of numbers, less those that are named as ids."""
    if len(columns) == 1 and columns[0].kind is Kind.NUMBER:
        return columns
    plain = [
        column.position
        for column in columns
        if column in numbered or (column.kind is Kind.NUMBER and not is_id(column, bool(numbered)))
    ]
    if not plain:
        return []
    values, inside = [], set(plain)
    for column in columns:
        between = plain[0] < column.position < plain[-1]
        if column.kind is Kind.EMPTY and not numbered:
            # Reading it will say where a value is missing.
            keep = between or (bool(column.heading) and column.position > plain[-1])
        else:
            keep = between and column.kind is Kind.NUMBER and not numbered
        if keep or column.position in inside:
            values.append(column)
    return values


def is_row_index(column: Column) -> bool:
    has_fractions = column.kind is Kind.NUMBER and not column.is_whole
    return column.is_row_index or (column.is_named(_ROW_INDEX) and not has_fractions)


def is_id(column: Column, beside_a_series: bool) -> bool:
    if is_row_index(column) or column.is_named(_SURELY_ID):
        return True
    unique = beside_a_series or column.is_distinct
    return column.is_named(_PERHAPS_ID) and column.is_whole and unique


def _suspects(values: list[Column], numbered: set[Column]) -> list[Column]:
    """The columns that could as well be ids, classes or scores."""
    fractional = sum(not column.is_whole for column in values)

    def is_suspect(column: Column) -> bool:
        if column in numbered or column.kind is not Kind.NUMBER:
            return False
        if 2 * len(numbered) > len(values) or (column.heading and is_id(column, True)):
            return True
        if not column.is_whole:
            return False
        at_an_end = column in (values[0], values[-1])
        unique = column.is_distinct and len(column.sample) >= TELLING_RUN
        if 2 * fractional < len(values):
            return at_an_end and unique and _stands_out(column, values)
        if unique:
            return True
        if not (at_an_end and column.is_integer and fractional >= TELLING_RUN):
            return False
        # In sparse data, a dimension that is always 0 is no surprise.
        is_sparse = not all(other.sample.all() for other in values if not other.is_whole)
        return bool(column.sample.any()) or not is_sparse

    return [column for column in values if is_suspect(column)] if len(values) > 1 else []


def _stands_out(column: Column, values: list[Column]) -> bool:
    """Among whole numbers: whether it alone ascends or never repeats, or is far the largest."""
    others = [other.sample for other in values if other is not column and len(other.sample)]
    if _ascends(column.sample):
        return not any(map(_ascends, others))
    if all(len(np.unique(other)) < 0.9 * len(column.sample) - TELLING_RUN for other in others):
        return True
    return all(np.abs(column.sample).max() > 16 * np.abs(other).max() for other in others)


def _ascends(sample: NDArray[np.float64]) -> bool:
    return bool((sample[1:] > sample[:-1]).all())


def likely_ids(columns: list[Column]) -> list[Column]:
    """Those with the best claim."""
    fit = [column for column in columns if column.kind is Kind.TEXT or column.is_whole]
    text = [column for column in fit if column.kind is Kind.TEXT]
    claims = (
        [c for c in fit if (c.heading or "").lower() in ("id", "_id", "ids")],
        [c for c in fit if c.is_named(_PERHAPS_ID) and not is_row_index(c)],
        [c for c in fit if c.is_row_index and not c.is_named(_ROW_INDEX)],
        [c for c in fit if c.is_named(_SURELY_ID)],
        [c for c in text if c.is_named(_TEXT_ID) or c.heading is None],
        [c for c in fit if is_row_index(c)][-1:],
    )
    return next(filter(None, claims), [])
