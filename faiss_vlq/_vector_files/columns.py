"""The columns of a file of any format, what the user asks of them, and their names in messages."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.packed import Packed, describe

IdKind = Literal["int", "string"]

SAMPLED_ROWS = 100  # the first ones, by which a column is judged
TELLING_RUN = 8  # so many values that all differ, or count up, are no accident


class Kind(Enum):
    LIST = auto()  # a whole vector in each row
    NUMBER = auto()
    TEXT = auto()
    EMPTY = auto()
    OTHER = auto()


@dataclass(eq=False)
class Column:
    position: int  # from 0
    heading: str | None
    kind: Kind
    sample: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))  # of lists, the first
    is_integer: bool = False  # by its type, or by how it is written
    is_row_index: bool = False  # pandas says so
    first_values: Callable[[], list[Any]] = list  # a few that are not null; only read on a doubt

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

    @cached_property
    def packed(self) -> Packed | None:
        """What it holds, if that could be a vector in each row."""
        return None if self.kind is Kind.NUMBER else describe(self.first_values())

    def take_as_lists(self) -> None:
        """Makes it a column of lists, if it holds them as text or as [[1, 2]]."""
        if self.kind is not Kind.LIST and self.packed and self.packed.is_readable:
            self.kind = Kind.LIST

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


@dataclass(frozen=True)
class Request:
    column: str | None = None
    id_column: str | None = None
    dataset: str | None = None  # of an HDF5 file
    previous: ColumnNames = ColumnNames()  # an earlier file's; without `column`, they are preferred
    id_type: IdKind | None = None  # by default, integers if all the ids are
    ids_only: bool = False  # then the id column is found if it is not given
    neighbours: bool = False  # every value is an id, so none is suspect and all digits count


def in_short(names: Sequence[str]) -> str:
    shown = names if len(names) <= 8 else [*names[:5], "...", *names[-2:]]
    return ", ".join(name if name.isprintable() else repr(name) for name in shown)


def names_of(columns: Iterable[Column]) -> tuple[str, ...]:
    return tuple(column.name for column in columns)


def listed(columns: list[Column]) -> str:
    """All but the middle of a long series of numbers."""
    runs = (list(run) for _, run in groupby(columns, lambda c: c.kind is Kind.NUMBER or c))
    return ", ".join(in_short(names_of(run)) for run in runs) or "none"


def option_for(columns: list[Column]) -> str:
    """The --column that takes these."""
    places = groupby(enumerate(columns), lambda pair: pair[1].position - pair[0])
    runs = ([column.name for _, column in run] for _, run in places)
    text = ",".join(f"{run[0]}:{run[-1]}" if len(run) > 1 else run[0] for run in runs)
    needs_quotes = not re.fullmatch(r"[-.,:/a-zA-Z0-9_]+", text)
    return f"--column {text!r}" if needs_quotes else f"--column {text}"
