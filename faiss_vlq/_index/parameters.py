"""Parameters for one search."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.settings import checked_alpha, checked_k_factor, whole_number


def _optional_count(name: str, least: int) -> property:
    """While it is None, Faiss's field holds `least`, which is its default."""

    def get(params: "SearchParametersIVFVLQ") -> int | None:
        is_set = getattr(params._core, f"has_{name}")
        return int(getattr(faiss.SearchParametersIVF, name).fget(params)) if is_set else None

    def assign(params: "SearchParametersIVFVLQ", value: int | None) -> None:
        field = getattr(faiss.SearchParametersIVF, name)
        field.fset(params, least if value is None else whole_number(name, value, least))
        setattr(params._core, f"has_{name}", value is not None)

    return property(get, assign)


class SearchParametersIVFVLQ(faiss.SearchParametersIVF):  # type: ignore[misc]
    """Parameters for one call. Those left as None take the VLQ index's values.

    To a stock index this is a SearchParametersIVF, in which they have Faiss's defaults.
    """

    __module__ = "faiss_vlq"

    nprobe = _optional_count("nprobe", 1)
    max_codes = _optional_count("max_codes", 0)

    def __init__(
        self,
        *,
        nprobe: int | None = None,
        alpha: float | None = None,
        max_codes: int | None = None,
        sel: faiss.IDSelector | None = None,
        k_factor: float | None = None,
        **others: Any,
    ) -> None:
        for name in others:
            if not hasattr(type(self), name):
                raise TypeError(f"SearchParametersIVFVLQ has no parameter {name!r}")
        super().__init__(sel=sel, **others)  # Faiss 1.10 keeps alive only what is given here
        _native.SearchParametersIVFVLQ.derive(address_of(self))
        self.nprobe, self.alpha, self.max_codes, self.k_factor = nprobe, alpha, max_codes, k_factor

    @property
    def _core(self) -> _native.SearchParametersIVFVLQ:
        return _native.SearchParametersIVFVLQ.find(address_of(self))

    @property
    def alpha(self) -> float | None:
        return self._core.alpha or None

    @alpha.setter
    def alpha(self, value: float | None) -> None:
        self._core.alpha = 0.0 if value is None else checked_alpha(value)

    @property
    def k_factor(self) -> float | None:
        return self._core.k_factor or None

    @k_factor.setter
    def k_factor(self, value: float | None) -> None:
        self._core.k_factor = 0.0 if value is None else checked_k_factor(value)

    def _with_nprobe(self, nprobe: int) -> "SearchParametersIVFVLQ":
        """A copy, which must not outlive this."""
        names = ("max_codes", "sel", "quantizer_params", "ensure_topk_full")
        copy = SearchParametersIVFVLQ(**{n: getattr(self, n) for n in names if hasattr(self, n)})
        copy._core.copy_settings(address_of(self))
        copy.nprobe = nprobe
        return copy
