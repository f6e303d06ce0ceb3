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
_FEWEST_PACKED = 4  # shorter lists inside a column are points or spans, unless its name says more
# Such as text_embedding, denseVector and emb_384, but not embedding_model.
_VECTOR_NAME = re.compile(r"(.*[\W_])?(emb|vec|.*(embed|embedding|vector))s?([\W_]?\d+d?)?", re.I)
_PACKING = re.compile(
    r"[\W_](b64|base64|bin|blob|buffer|bytes|data|hex|json|raw|str|\$binary)$", re.I
)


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


def is_named_like_vectors(name: str) -> bool:
    while match := _PACKING.search(name):
        name = name[: match.start()]
    return bool(_VECTOR_NAME.fullmatch(name))


def evident_vector(columns: list[Column], trusting: bool) -> list[Column]:
    """`trusting` takes every column of numbers, however much it looks like ids."""
    lists = [column for column in columns if column.kind is Kind.LIST]
    series = _series(columns)
    candidates = [[column] for column in lists] + series
    if len(lists) == 1 and not series:
        fractions = [c for c in columns if c.kind is Kind.NUMBER and not c.is_whole]
        if len(fractions) >= max(len(lists[0].sample), 2):
            candidates.append(fractions)
    if len(candidates) > 1:
        options = [option_for(candidate) for candidate in candidates]
        if not lists:
            options.append(option_for(sorted(chain(*series), key=lambda column: column.position)))
        raise ValueError(f"it has several candidates for the vector; pass {' or '.join(options)}")

    numbered = set(series[0] if series else ())
    values = lists or _coordinates(columns, numbered)
    if rivals := _rivals(columns, values):
        if not candidates and len(rivals) == 1 and _is_surely_the_vector(rivals[0], values):
            rivals[0].take_as_lists()
            return rivals
        raise ValueError(_doubt(rivals[0], candidates[0] if candidates else []))
    if lists:
        return lists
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


def _rivals(columns: list[Column], vector: list[Column]) -> list[Column]:
    """The columns that hold no plain numbers, and yet could be the vectors as well as these."""
    is_list = bool(vector) and vector[0].kind is Kind.LIST
    d = len(vector[0].sample) if is_list else len(vector)
    has_the_name = bool(vector) and vector[0].kind is not Kind.EMPTY and _has_the_name(vector[0])

    def is_convincing() -> bool:
        """A few numbers may be a price and a rating, and a list of integers pages or tokens."""
        if d < TELLING_RUN:
            return False
        return not is_list or not vector[0].packed or vector[0].packed.has_fractions

    def is_rival(column: Column) -> bool:
        is_named = _has_the_name(column)
        if has_the_name and not is_named:
            return False
        if column.kind is not Kind.EMPTY and column.packed:
            has_more_floats = column.packed.has_fractions and column.packed.size > d
            if is_named:
                return not has_the_name or (has_more_floats and not is_convincing())
            return column.packed.size >= _FEWEST_PACKED and (has_more_floats or not is_convincing())
        is_null = is_named and not column.first_values()
        return is_null and not has_the_name and not is_convincing()

    others = [column for column in columns if column.kind not in (Kind.LIST, Kind.NUMBER)]
    rivals = [c for c in others if not c.is_named(_PERHAPS_ID) and is_rival(c)]
    return sorted(rivals, key=_has_the_name, reverse=True)


def _has_the_name(column: Column) -> bool:
    return is_named_like_vectors(column.name)


def _is_surely_the_vector(rival: Column, numbers: list[Column]) -> bool:
    if not rival.packed or not rival.packed.is_readable:
        return False
    return len(numbers) < 2 or (_has_the_name(rival) and rival.packed.size > len(numbers))


def _doubt(rival: Column, candidate: list[Column]) -> str:
    if candidate:
        otherwise = f"pass {option_for(candidate)} if that is the vector"
    else:
        otherwise = "pass --column if other columns are the vector"
    if not rival.packed:
        return f"{rival} has no vectors in its first rows; mend or remove those, or {otherwise}"
    if rival.packed.is_readable:
        return f"{rival} may hold the vectors; pass {option_for([rival])} if so, or {otherwise}"
    return (
        f"{rival} holds {rival.packed.form}, which may be the vectors; "
        f"save each vector as a list of numbers in a row of its own, or {otherwise}"
    )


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
    by_heading = {column.heading: column for column in fit}
    if "custom_id" in by_heading and "response.request_id" in by_heading:
        # In a batch service's output, `id` is the service's own, and the user's is `custom_id`.
        return [by_heading[heading] for heading in ("custom_id", "id") if heading in by_heading]
    claims = (
        [c for c in fit if (c.heading or "").lower() in ("id", "_id", "ids")],
        [c for c in fit if c.is_named(_PERHAPS_ID) and not is_row_index(c)],
        [c for c in fit if c.is_row_index and not c.is_named(_ROW_INDEX)],
        [c for c in fit if c.is_named(_SURELY_ID)],
        [c for c in text if c.is_named(_TEXT_ID) or c.heading is None],
        [c for c in fit if is_row_index(c)][-1:],
    )
    return next(filter(None, claims), [])
