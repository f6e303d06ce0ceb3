"""Pickles that import the plugin by themselves, as they name a function of ours."""

import io
from contextlib import nullcontext
from typing import Any, SupportsIndex

import faiss

from faiss_vlq._files.pickling import unpickle
from faiss_vlq._index.wrapped import holds_vlq
from faiss_vlq._index_file.saving import save


def install() -> None:
    faiss.Index.__reduce_ex__ = reduce_index


def reduce_index(index: faiss.Index, protocol: SupportsIndex) -> str | tuple[Any, ...]:
    """The __reduce_ex__ of every faiss.Index."""
    reduces_itself = any("__reduce__" in vars(base) for base in type(index).__mro__[:-1])
    if reduces_itself or not holds_vlq(index):
        return object.__reduce_ex__(index, protocol)
    file = io.BytesIO()
    save(index, nullcontext(file.write))
    if type(index).__module__.partition(".")[0] in ("faiss", "faiss_vlq"):
        return unpickle, (file.getvalue(),)
    return unpickle, (file.getvalue(), type(index))
