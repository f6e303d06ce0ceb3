"""Parameters for one search."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.settings import SETTINGS, to_native


def _optional_count(name: str, least: int) -> property:
    """While it is None, Faiss's field holds `least`, which is its default."""

    def get(params: "SearchParametersIVFVLQ") -> int | None:
        is_set = getattr(params._core, f"has_{name}")
        return int(getattr(faiss.SearchParametersIVF, name).fget(params)) if is_set else None

    def assign(params: "SearchParametersIVFVLQ", value: int | None) -> None:
        field = getattr(faiss.SearchParametersIVF, name)
        field.fset(params, least if value is None else to_native(name, value))
        setattr(params._core, f"has_{name}", value is not None)

    return property(get, assign)


def _optional_setting(name: str) -> property:
    def get(params: "SearchParametersIVFVLQ") -> Any:
        value = getattr(params._core, name)
        return None if value == _native.UNSET else SETTINGS[name](value)

    def assign(params: "SearchParametersIVFVLQ", value: float | None) -> None:
        setattr(params._core, name, _native.UNSET if value is None else to_native(name, value))

    return property(get, assign)


class SearchParametersIVFVLQ(faiss.SearchParametersIVF):  # type: ignore[misc]
    """Parameters for one call. Those left as None take the VLQ index's values.

    Giving `nprobe` or `alpha` turns `target_recall` off for the call, wherever that was set.

    To a stock index this is a SearchParametersIVF, in which they have Faiss's defaults.
    """

    __module__ = "faiss_vlq"

    nprobe = _optional_count("nprobe", 1)
    max_codes = _optional_count("max_codes", 0)
    alpha = _optional_setting("alpha")
    k_factor = _optional_setting("k_factor")
    target_recall = _optional_setting("target_recall")
    link_breadth = _optional_setting("link_breadth")

    def __init__(
        self,
        *,
        nprobe: int | None = None,
        alpha: float | None = None,
        max_codes: int | None = None,
        sel: faiss.IDSelector | None = None,
        k_factor: float | None = None,
        target_recall: float | None = None,
        link_breadth: int | None = None,
        **others: Any,
    ) -> None:
        for name in others:
            if not hasattr(type(self), name):
                raise TypeError(f"SearchParametersIVFVLQ has no parameter {name!r}")
        super().__init__(sel=sel, **others)  # Faiss 1.10 keeps alive only what is given here
        _native.SearchParametersIVFVLQ.derive(address_of(self))
        self.nprobe, self.alpha, self.max_codes, self.k_factor = nprobe, alpha, max_codes, k_factor
        self.target_recall, self.link_breadth = target_recall, link_breadth

    @property
    def _core(self) -> _native.SearchParametersIVFVLQ:
        return _native.SearchParametersIVFVLQ.find(address_of(self))

    def _with_nprobe(self, nprobe: int) -> "SearchParametersIVFVLQ":
        """A copy, which must not outlive this."""
        names = ("max_codes", "sel", "quantizer_params", "ensure_topk_full")
        copy = SearchParametersIVFVLQ(**{n: getattr(self, n) for n in names if hasattr(self, n)})
        copy._core.copy_settings(address_of(self))
        copy.nprobe = nprobe
        return copy
