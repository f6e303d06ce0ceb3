"""Parameters for one search."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.settings import checked_alpha, whole_number


def _optional_count(name: str, least: int, unset: int) -> property:
    field = getattr(faiss.SearchParametersIVF, name)

    def get(params: faiss.SearchParametersIVF) -> int | None:
        return None if (value := field.fget(params)) == unset else int(value)

    def assign(params: faiss.SearchParametersIVF, value: int | None) -> None:
        field.fset(params, unset if value is None else whole_number(name, value, least))

    return property(get, assign)


class SearchParametersIVFVLQ(faiss.SearchParametersIVF):  # type: ignore[misc]
    """Parameters for one call. Those left as None take the index's values."""

    __module__ = "faiss_vlq"

    # The values that python/abi/parameters.h reads as unset.
    nprobe = _optional_count("nprobe", 1, unset=0)
    max_codes = _optional_count("max_codes", 0, unset=2**64 - 1)

    def __init__(
        self,
        *,
        nprobe: int | None = None,
        alpha: float | None = None,
        max_codes: int | None = None,
        sel: faiss.IDSelector | None = None,
        **others: Any,
    ) -> None:
        super().__init__()
        _native.SearchParametersIVFVLQ.derive(address_of(self))
        self.nprobe, self.alpha, self.max_codes, self.sel = nprobe, alpha, max_codes, sel
        for name, value in others.items():
            if not hasattr(self, name):
                raise TypeError(f"SearchParametersIVFVLQ has no parameter {name!r}")
            setattr(self, name, value)

    @property
    def alpha(self) -> float | None:
        return _native.SearchParametersIVFVLQ.find(address_of(self)).alpha or None

    @alpha.setter
    def alpha(self, value: float | None) -> None:
        native = _native.SearchParametersIVFVLQ.find(address_of(self))
        native.alpha = 0.0 if value is None else checked_alpha(value)
