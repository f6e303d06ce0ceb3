"""NumPy arrays to and from native addresses."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from faiss_vlq._errors import ArgumentError


def checked(name: str, values: ArrayLike, dtype: DTypeLike, *shape: int | None) -> NDArray[Any]:
    """`values` as a contiguous array of that shape, in which None stands for any length."""
    array = np.ascontiguousarray(values, dtype)
    if array.ndim != len(shape) or any(
        wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join("n" if length is None else str(length) for length in shape)
        raise ArgumentError(f"{name} has shape {array.shape}; it must be ({wanted})")
    return array


def address(array: NDArray[Any]) -> int:
    """Where a contiguous array's data lies. The caller keeps the array alive."""
    return array.ctypes.data


class _Memory:
    def __init__(self, interface: dict[str, Any], owner: object) -> None:
        self.__array_interface__ = interface
        self.owner = owner


def view(start: int, dtype: DTypeLike, shape: tuple[int, ...], owner: object) -> NDArray[Any]:
    """A read-only array over native memory, which keeps `owner` alive."""
    if 0 in shape:
        return np.empty(shape, dtype)
    typestr = np.dtype(dtype).str
    return np.asarray(
        _Memory({"version": 3, "data": (start, True), "typestr": typestr, "shape": shape}, owner)
    )


@contextmanager
def default_errors() -> Iterator[None]:
    """NumPy's own treatment of floating-point errors, whatever the caller has set."""
    with np.errstate(all="warn", under="ignore"):
        yield
