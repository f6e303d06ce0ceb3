"""Which columns of a file are the vector, and which holds the ids. One rule for every format."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

from faiss_vlq._vector_files.columns import Column, ColumnNames, Kind, Request, listed, names_of
from faiss_vlq._vector_files.evident import evident_vector, is_id, likely_ids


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
            vector = _as_before(rest, request.previous) or evident_vector(rest, request.neighbours)
    except ValueError:
        if not request.ids_only:
            raise
        vector = []
    chosen = set(vector)
    rest = [column for column in rest if column not in chosen]
    is_lone_text = len(columns) == 1 and columns[0].kind is Kind.TEXT
    likely = rest if is_lone_text else likely_ids(rest)
    if request.ids_only and own is None and likely:
        if len(likely) > 1:
            raise ValueError(f"{listed(likely)} could each be the ids; pass --id-column with one")
        own = likely[0]
    skipped = [column for column in rest if column.kind in (Kind.LIST, Kind.NUMBER)]
    names = ColumnNames(names_of(vector), own.name if own else None, names_of(skipped))
    return Choice(vector, own, likely, names)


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
        raise ValueError(f"{fault}; the choices for --id-column are {listed(fit)}")
    return column


def _named(columns: list[Column], text: str) -> list[Column]:
    """A name, or names, ranges like v0:v15 and patterns like v*, with commas between them."""
    fit = [column for column in columns if column.kind in (Kind.LIST, Kind.NUMBER)]
    found: list[Column] = []
    parts = [text] if _find(columns, text) else text.split(",")
    for part in parts:
        first_name, _, last_name = part.partition(":")
        first, last = _find(columns, first_name), _find(columns, last_name)
        if column := _find(columns, part):
            matches = [column]
            column.take_as_lists()
        elif first and last:
            matches = [c for c in columns if first.position <= c.position <= last.position]
        else:
            matches = [column for column in fit if fnmatchcase(column.name, part)]
        if not matches:
            raise ValueError(
                f"it has no column {part!r} to take; the choices for --column are {listed(fit)}"
            )
        found += matches
    for column in found:
        if column.kind is Kind.LIST and len(found) > 1:
            raise ValueError(f"{column} holds whole vectors; pass --column with it alone")
        if column.kind in (Kind.TEXT, Kind.OTHER):
            fault = "no numbers"
            if column.packed and column.packed.size:
                fault = f"{column.packed.form}, not lists of numbers"
            raise ValueError(f"{column} holds {fault}; the choices for --column are {listed(fit)}")
    return found


def _as_before(columns: list[Column], previous: ColumnNames) -> list[Column]:
    for column in columns:
        if previous.vector == (column.name,):
            column.take_as_lists()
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
    known = vector[0].kind is Kind.LIST or all(is_id(column, True) for column in new)
    return vector if known else []
