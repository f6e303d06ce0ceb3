"""Files that hold arrays by name. Each matrix counts as a column of lists."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from faiss_vlq._vector_files.binary import check_array
from faiss_vlq._vector_files.choice import choose
from faiss_vlq._vector_files.columns import Column, Kind, Request
from faiss_vlq._vector_files.evident import is_named_like_vectors
from faiss_vlq._vector_files.table import CHUNK_VALUES, Table


class Array(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def table_of(arrays: dict[str, Array], load: Callable[[str], Any], request: Request) -> Table:
    """`load(name)` gives something to slice, which is two-dimensional unless it is the ids."""
    lone = len(arrays) == 1 and not request.ids_only
    columns = [_column(j, name, array, lone) for j, (name, array) in enumerate(arrays.items())]
    matrices = [column.name for column in columns if column.kind is Kind.LIST]
    if request.column is None and len(matrices) == 1:
        if not request.ids_only:
            _refuse_rivals(arrays, matrices[0])
        request = replace(request, column=matrices[0])
    if not matrices and not request.ids_only:
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise ValueError(f"it has no matrix of real numbers; it holds {found or 'nothing'}")
    choice = choose(columns, request)
    if choice.id and arrays[choice.id.name].dtype.hasobject:
        raise ValueError(f"{choice.id.name!r} is pickled, and is not read; save ids.astype(str)")

    n = arrays[choice.id.name].shape[0] if choice.id else 0
    rows = np.empty((n, 0))
    if not request.ids_only:
        name = choice.vector[0].name
        if choice.vector[0].kind is not Kind.LIST:
            raise ValueError(f"{name!r} is no matrix; pass --column with {' or '.join(matrices)}")
        shape = check_array(repr(name), *arrays[name])
        if choice.id and n != shape[0]:
            raise ValueError(f"{choice.id.name!r} has {n:,} ids, but {name!r} {shape[0]:,} vectors")
        rows = load(name)
        rows = rows if len(rows.shape) == 2 else rows[:].reshape(shape)

    def ids() -> Iterator[Any]:
        values = load(choice.id.name if choice.id else "")
        return (values[row : row + CHUNK_VALUES] for row in range(0, n, CHUNK_VALUES))

    return Table.of(choice, rows, ids)


def _refuse_rivals(arrays: dict[str, Array], matrix: str) -> None:
    """The only matrix may be boxes or scores, beside vectors that were saved in another shape."""
    if is_named_like_vectors(matrix):
        return
    for name, array in arrays.items():
        is_unread = len(array.shape) > 2 or array.dtype.kind not in "biuf"
        as_long = array.shape[:1] == arrays[matrix].shape[:1]
        if is_named_like_vectors(name) and is_unread and as_long:
            raise ValueError(
                f"{name!r}, of shape {array.shape}, may be the vectors, but is no matrix of real "
                f"numbers; save it as one, or pass --column {matrix} if that is the vectors"
            )


def _column(position: int, name: str, array: Array, lone: bool) -> Column:
    """A file's only array may be one vector. Among others, a flat one may be the ids."""
    is_real, rank = array.dtype.kind in "biuf", len(array.shape)
    if is_real and (rank == 2 or (lone and rank == 1)):
        kind = Kind.LIST
    elif rank == 1 and array.dtype.kind in "iufSUO":
        kind = Kind.NUMBER if is_real else Kind.TEXT
    else:
        kind = Kind.OTHER
    return Column(position, name, kind, np.array([0.5]), array.dtype.kind in "iu")
