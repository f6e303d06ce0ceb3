"""Checks on the values that users assign."""

import numbers
from typing import Any

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError

KERNELS = ("bias", "paper")  # in the order of vlq::Kernel
COARSE_SEARCHES = ("exact", "fast")  # and of vlq::CoarseSearch


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or value % 1:
        limit = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most}"
        raise ArgumentError(f"{name} is {value!r}; it must be an integer {limit}")
    return min(int(value), most)  # type: ignore[call-overload]


def checked_alpha(value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise ArgumentError(f"alpha is {value!r}; it must be a number above 0 and at most 1")
    _native.check_alpha(float(value))
    return float(value)


def checked_k_factor(value: Any) -> float:
    if not isinstance(value, numbers.Real):
        raise ArgumentError(f"k_factor is {value!r}; it must be a number of at least 1")
    _native.check_k_factor(float(value))
    return float(value)
