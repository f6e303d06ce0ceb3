"""Which columns of a file are the vector, and which holds the ids. One rule for every format."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from fnmatch import fnmatchcase
from functools import cached_property
from itertools import chain, groupby
from typing import Literal

import numpy as np
from numpy.typing import NDArray

IdKind = Literal["int", "string"]

SAMPLED_ROWS = 100  # the first ones, by which a column is judged
TELLING_RUN = 8  # so many values that all differ, or count up, are no accident

_ROW_INDEX = re.compile(r"|unnamed: 0(\.\d+)*|__index_level_\d+__|level_\d+", re.I)
_SURELY_ID = re.compile(r"_?ids?|idx|index|row|label", re.I)
_PERHAPS_ID = re.compile(r".*ids?|id[\W_]\D.*|(.*[\W_])?(key|pk|sku|idx|index|n[or]|number)", re.I)
_TEXT_ID = re.compile(r"(.*[\W_])?(word|token|name|slug|url|path|filename|code)s?", re.I)
_NUMBERED = re.compile(r"(.*?)\d+(\D?)")
_SMALLEST_SERIES = 4


class Kind(Enum):
    LIST = auto()  # a whole vector in each cell
    NUMBER = auto()
    TEXT = auto()
    EMPTY = auto()
    OTHER = auto()


@dataclass(eq=False)
class Column:
    position: int  # from 0
    heading: str | None
    kind: Kind
    sample: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # a list's first cell
    is_integer: bool = False  # by its type, or by how it is written
    is_row_index: bool = False  # pandas says so

    @property
    def name(self) -> str:
        """What the options call it: its heading or, for want of one, its number from 1."""
        if self.heading is None:
            return str(self.position + 1)
        return self.heading or f"Unnamed: {self.position}"

    @cached_property
    def is_whole(self) -> bool:
        # Beyond 2^53, every float is a whole number.
        exact = (self.sample == np.floor(self.sample)) & (np.abs(self.sample) < 2**53)
        return self.kind is Kind.NUMBER and (self.is_integer or bool(exact.all()))

    @property
    def is_distinct(self) -> bool:
        return len(np.unique(self.sample)) == len(self.sample)

    def is_named(self, pattern: re.Pattern[str]) -> bool:
        return self.heading is not None and bool(pattern.fullmatch(self.heading))

    def __str__(self) -> str:
        return f"column {self.position + 1}" + (f" ({self.heading!r})" if self.heading else "")


@dataclass(frozen=True)
class ColumnNames:
    """The names of the columns that were read. An index remembers those of its build."""

    vector: tuple[str, ...] = ()
    id: str | None = None
    skipped: tuple[str, ...] = ()  # the other columns of numbers or lists


Taken = ColumnNames  # until its callers have the new name


@dataclass(frozen=True)
class Request:
    column: str | None = None
    id_column: str | None = None
    dataset: str | None = None  # of an HDF5 file
    previous: ColumnNames = ColumnNames()  # an earlier file's; without `column`, they are preferred
    id_type: IdKind | None = None  # by default, integers if all the ids are
    ids_only: bool = False  # then the id column is found if it is not given
    neighbours: bool = False  # every value is an id, so none is suspect and all digits count


@dataclass(frozen=True)
class Choice:
    vector: list[Column]
    id: Column | None
    likely_ids: list[Column]
    names: ColumnNames


def choose(columns: list[Column], request: Request) -> Choice:
    """Raises ValueError, with the choices and the option to pass, where it would have to guess."""
    own = None if request.id_column is None else _id_column(columns, request.id_column)
    rest = [column for column in columns if column is not own]
    try:
        if request.column is not None:
            vector = _named(rest, request.column)
        else:
            vector = _as_before(rest, request.previous) or _evident(rest, request.neighbours)
    except ValueError:
        if not request.ids_only:
            raise
        vector = []
    chosen = set(vector)
    rest = [column for column in rest if column not in chosen]
    is_lone_text = len(columns) == 1 and columns[0].kind is Kind.TEXT
    likely = rest if is_lone_text else _likely_ids(rest)
    if request.ids_only and own is None and likely:
        if len(likely) > 1:
            raise ValueError(f"{_listed(likely)} could each be the ids; pass --id-column with one")
        own = likely[0]
    skipped = [column for column in rest if column.kind in (Kind.LIST, Kind.NUMBER)]
    names = ColumnNames(_names(vector), own.name if own else None, _names(skipped))
    return Choice(vector, own, likely, names)


def has_series(columns: list[Column]) -> bool:
    return bool(_series(columns))


def in_short(names: Sequence[str]) -> str:
    shown = names if len(names) <= 8 else [*names[:5], "...", *names[-2:]]
    return ", ".join(name if name.isprintable() else repr(name) for name in shown)


def _names(columns: Iterable[Column]) -> tuple[str, ...]:
    return tuple(column.name for column in columns)


def _listed(columns: list[Column]) -> str:
    """All but the middle of a long series of numbers."""
    runs = (list(run) for _, run in groupby(columns, lambda c: c.kind is Kind.NUMBER or c))
    return ", ".join(in_short(_names(run)) for run in runs) or "none"


def _option(columns: list[Column]) -> str:
    """The --column that takes these."""
    places = groupby(enumerate(columns), lambda pair: pair[1].position - pair[0])
    runs = ([column.name for _, column in run] for _, run in places)
    text = ",".join(f"{run[0]}:{run[-1]}" if len(run) > 1 else run[0] for run in runs)
    return f"--column {text if re.fullmatch(r'[-.,:/a-zA-Z0-9_]+', text) else repr(text)}"


def _find(columns: list[Column], name: str) -> Column | None:
    found = [column for column in columns if column.name == name]
    if len(found) > 1:
        raise ValueError(f"{found[0]} and {found[1]} have the same heading; rename one")
    return found[0] if found else None


def _id_column(columns: list[Column], name: str) -> Column:
    column = _find(columns, name)
    if column is None and name in ("word", "0") and columns and columns[0].heading is None:
        column = columns[0]
    if column is None or column.kind in (Kind.LIST, Kind.OTHER):
        fit = [column for column in columns if column.kind is Kind.TEXT or column.is_whole]
        fault = f"it has no column {name!r}" if column is None else f"{column} cannot be ids"
        raise ValueError(f"{fault}; the choices for --id-column are {_listed(fit)}")
    return column


def _named(columns: list[Column], text: str) -> list[Column]:
    """A name, or names, ranges like v0:v15 and patterns like v*, with commas between them."""
    fit = [column for column in columns if column.kind in (Kind.LIST, Kind.NUMBER)]
    found: list[Column] = []
    for part in [text] if _find(columns, text) else text.split(","):
        first, last = (_find(columns, name) for name in part.partition(":")[::2])
        if column := _find(columns, part):
            matches = [column]
        elif first and last:
            matches = [c for c in columns if first.position <= c.position <= last.position]
        else:
            matches = [column for column in fit if fnmatchcase(column.name, part)]
        if not matches:
            raise ValueError(
                f"it has no column {part!r} to take; the choices for --column are {_listed(fit)}"
            )
        found += matches
    for column in found:
        if column.kind is Kind.LIST and len(found) > 1:
            raise ValueError(f"{column} holds whole vectors; pass --column with it alone")
        if column.kind in (Kind.TEXT, Kind.OTHER):
            raise ValueError(
                f"{column} holds no numbers; the choices for --column are {_listed(fit)}"
            )
    return found


def _as_before(columns: list[Column], previous: ColumnNames) -> list[Column]:
    fit = [column for column in columns if column.kind in (Kind.LIST, Kind.NUMBER)]
    by_name = {column.name: column for column in fit}
    if not previous.vector or len(by_name) < len(fit) or not by_name.keys() >= set(previous.vector):
        return []
    vector = [by_name[name] for name in previous.vector]
    # New columns of numbers may be further dimensions, which must not be cut off in silence.
    new = [
        by_name[name]
        for name in by_name.keys() - {*previous.vector, *previous.skipped, previous.id}
    ]
    known = vector[0].kind is Kind.LIST or all(_is_id(column, True) for column in new)
    return vector if known else []


def _series(columns: list[Column]) -> list[list[Column]]:
    """The runs of numbered headings, like v0, v1, v2, over numbers."""
    groups = defaultdict(list)
    for column in columns:
        if not _is_row_index(column) and (match := _NUMBERED.fullmatch(column.heading or "")):
            groups[match.groups()].append(column)
    return [
        group
        for group in groups.values()
        if sum(column.kind is Kind.NUMBER for column in group) >= _SMALLEST_SERIES
    ]


def _evident(columns: list[Column], trusting: bool) -> list[Column]:
    lists = [column for column in columns if column.kind is Kind.LIST]
    series = _series(columns)
    candidates = [[column] for column in lists] + series
    if len(lists) == 1 and not series:
        fractions = [c for c in columns if c.kind is Kind.NUMBER and not c.is_whole]
        if len(fractions) < max(len(lists[0].sample), 2):
            return lists
        candidates.append(fractions)
    if len(candidates) > 1:
        options = [_option(candidate) for candidate in candidates]
        if not lists:
            options.append(_option(sorted(chain(*series), key=lambda column: column.position)))
        raise ValueError(f"it has several candidates for the vector; pass {' or '.join(options)}")

    numbered = set(series[0] if series else ())
    values = _coordinates(columns, numbered)
    if not values or (len(values) == 1 and _is_mostly_text(columns)):
        raise ValueError(
            f"it has no column of lists and too few of numbers, among {_listed(columns)}; "
            "pass --column if one of them is the vector"
        )
    for column in [] if trusting else _suspects(values, numbered)[:1]:
        others = series[0] if series else [other for other in values if other is not column]
        as_ids = f"--id-column {column.name} if it holds ids, " * column.is_whole
        raise ValueError(
            f"{column} is ambiguous: it is unlike the other columns, and may be no coordinate; "
            f"pass {as_ids}{_option(others)} to leave it out, or {_option(values)} to keep it"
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
        if column in numbered or (column.kind is Kind.NUMBER and not _is_id(column, bool(numbered)))
    ]
    values, inside = [], set(plain)
    for column in columns if plain else []:
        between = plain[0] < column.position < plain[-1]
        if column.kind is Kind.EMPTY and not numbered:
            # Reading it will say where a value is missing.
            keep = between or (bool(column.heading) and column.position > plain[-1])
        else:
            keep = between and column.kind is Kind.NUMBER and not numbered
        if keep or column.position in inside:
            values.append(column)
    return values


def _is_row_index(column: Column) -> bool:
    has_fractions = column.kind is Kind.NUMBER and not column.is_whole
    return column.is_row_index or (column.is_named(_ROW_INDEX) and not has_fractions)


def _is_id(column: Column, beside_a_series: bool) -> bool:
    if _is_row_index(column) or column.is_named(_SURELY_ID):
        return True
    unique = beside_a_series or column.is_distinct
    return column.is_named(_PERHAPS_ID) and column.is_whole and unique


def _suspects(values: list[Column], numbered: set[Column]) -> list[Column]:
    """The columns that could as well be ids, classes or scores."""
    fractional = sum(not column.is_whole for column in values)

    def is_suspect(column: Column) -> bool:
        if column in numbered or column.kind is not Kind.NUMBER:
            return False
        if 2 * len(numbered) > len(values) or (column.heading and _is_id(column, True)):
            return True
        if not column.is_whole:
            return False
        at_an_end = column in (values[0], values[-1])
        unique = column.is_distinct and len(column.sample) >= TELLING_RUN
        if 2 * fractional < len(values):
            return at_an_end and unique and _stands_out(column, values)
        if unique or not (at_an_end and column.is_integer and fractional >= TELLING_RUN):
            return unique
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


def _likely_ids(columns: list[Column]) -> list[Column]:
    """Those with the best claim."""
    fit = [column for column in columns if column.kind is Kind.TEXT or column.is_whole]
    text = [column for column in fit if column.kind is Kind.TEXT]
    claims = (
        [c for c in fit if (c.heading or "").lower() in ("id", "_id", "ids")],
        [c for c in fit if c.is_named(_PERHAPS_ID) and not _is_row_index(c)],
        [c for c in fit if c.is_row_index and not c.is_named(_ROW_INDEX)],
        [c for c in fit if c.is_named(_SURELY_ID)],
        [c for c in text if c.is_named(_TEXT_ID) or c.heading is None],
        [c for c in fit if _is_row_index(c)][-1:],
    )
    return next(filter(None, claims), [])
