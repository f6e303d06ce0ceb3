"""Pickles that import the plugin by themselves, as they name a function of ours."""

import io
from contextlib import nullcontext
from typing import Any, SupportsIndex

import faiss

from faiss_vlq._files.pickling import blank, unpickle
from faiss_vlq._index.wrapped import holds_vlq
from faiss_vlq._index_file.saving import save


def install() -> None:
    faiss.Index.__reduce_ex__ = reduce_index


def reduce_index(index: faiss.Index, protocol: SupportsIndex) -> str | tuple[Any, ...]:
    """The __reduce_ex__ of every faiss.Index."""
    if not holds_vlq(index, in_quantizers=True) or _overrides(index, "__reduce__"):
        return object.__reduce_ex__(index, protocol)
    if _overrides(index, "__getstate__") or _overrides(index, "__setstate__"):
        return blank, (type(index),), index.__getstate__()
    file = io.BytesIO()
    save(index, nullcontext(file.write))
    if _is_built_in(type(index)):
        return unpickle, (file.getvalue(),)
    return unpickle, (file.getvalue(), type(index))


def _is_built_in(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in ("builtins", "faiss", "faiss_vlq")


def _overrides(index: faiss.Index, method: str) -> bool:
    return any(method in vars(base) for base in type(index).__mro__ if not _is_built_in(base))
