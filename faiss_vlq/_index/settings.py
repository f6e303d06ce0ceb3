"""The settings of an index: index/settings.h for Python, which checks their ranges."""

import numbers
from typing import Any

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError

# What a copy or a file of an index keeps.
SETTINGS: dict[str, type] = {
    "nprobe": int,
    "max_codes": int,
    "alpha": float,
    "alpha_is_floor": bool,
    "k_factor": float,
    "k_factor_is_cap": bool,
    "target_recall": float,
    "link_breadth": int,
    "coarse_search": str,
    "kernel": str,
    "train_rounds": int,
    "encode_beam": int,
    "renumber_ids": bool,
}
# The values of C++'s enumerations, with the default first.
_CHOICES = {"coarse_search": {"fast": 1, "exact": 0}, "kernel": {"bias": 0, "paper": 1}}
_AT_LEAST_ONE = ("nprobe", "encode_beam")


def whole_number(name: str, value: Any, least: int, most: int = 2**63 - 1) -> int:
    if not isinstance(value, numbers.Real) or not least <= float(value) <= most or value % 1:
        limit = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most}"
        raise ArgumentError(f"{name} is {value!r}; it must be an integer {limit}")
    return min(int(value), most)  # type: ignore[call-overload]


def to_native(name: str, value: Any) -> float:
    """A setting's value as C++ holds it, or an error that says which values would do."""
    kind = SETTINGS[name]
    native: float
    if kind is bool:
        native = bool(value)
    elif kind is int:
        native = whole_number(name, value, 1 if name in _AT_LEAST_ONE else 0)
    elif kind is str:
        if not isinstance(value, str) or value not in _CHOICES[name]:
            choices = " or ".join(map(repr, _CHOICES[name]))
            raise ArgumentError(f"{name} is {value!r}; use {choices}")
        native = _CHOICES[name][value]
    elif isinstance(value, numbers.Real):
        native = float(value)
    else:
        raise ArgumentError(f"{name} is {value!r}; it must be a number")
    _native.Settings().set(name, float(native))
    return native


def from_native(name: str, settings: _native.Settings) -> Any:
    value = getattr(settings, name)
    if name in _CHOICES:
        return next(choice for choice, number in _CHOICES[name].items() if number == value)
    return value
