"""Finding VLQ indexes inside Faiss's wrappers."""

import inspect
from collections.abc import Iterator

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of, unhooked
from faiss_vlq._faiss.wrapper_parts import CHILDREN
from faiss_vlq._index.base import VlqIndex, retyped


def holds_vlq(index: object, in_quantizers: bool = False) -> bool:
    """Whether this is a VLQ index, or has one in it. Every hook asks first, so it must be cheap."""
    if not isinstance(index, faiss.Index):
        return False
    pointer = getattr(index, "this", None)  # an index that is written in Python has none
    return pointer is not None and _native.holds_vlq(int(pointer), in_quantizers)


def as_vlq(index: object) -> VlqIndex | None:
    """The VLQ index that a proxy of any class stands for, if it does."""
    if isinstance(index, VlqIndex):
        return index
    if holds_vlq(index) and _native.VlqIndex.find(address_of(index)):
        found: VlqIndex = faiss.downcast_index(index)
        return found
    return None


def children(index: faiss.Index) -> list[faiss.Index]:
    """The indexes that a wrapper holds, in the order of a factory string. It calls no hook."""
    index = unhooked("downcast_index")(index)
    if isinstance(index, faiss.ThreadedIndexBase):
        found = [unhooked("ThreadedIndexBase_at")(index, i) for i in range(index.count())]
    else:
        kind = type(index)
        names = CHILDREN.get(kind.__name__, ())
        found = [inspect.unwrap(getattr(kind, name).fget)(index) for name in names]
    return [child for child in found if child is not None]


def _leaves(index: faiss.Index) -> Iterator[faiss.Index]:
    inner = children(index)
    if not inner:
        yield unhooked("downcast_index")(index)
    for child in inner:
        yield from _leaves(child)


def vlq_leaves(index: object) -> list[VlqIndex]:
    """The VLQ indexes in `index`."""
    if not holds_vlq(index):
        return []
    found = (retyped(leaf, index) for leaf in _leaves(index))
    return [leaf for leaf in found if isinstance(leaf, VlqIndex)]


def past_transforms(index: faiss.Index) -> faiss.Index:
    """The index beneath any IndexPreTransform, as its own class."""
    index = faiss.downcast_index(index)
    while isinstance(index, faiss.IndexPreTransform):
        index = faiss.downcast_index(index.index)
    return index


def adopt(index: faiss.Index) -> None:
    """Readies new wrappers for the VLQ indexes in them. Doing so twice is harmless."""
    if not holds_vlq(index, in_quantizers=True):
        return
    index = faiss.downcast_index(index)
    if isinstance(index, faiss.IndexIVF):
        adopt(index.quantizer)
    for child in children(index):
        adopt(child)
    _native.adopt_wrapper(address_of(index))
    if isinstance(index, faiss.IndexIDMap):
        # It takes the ids beneath it for positions in its table, so make them that.
        inner = past_transforms(index.index)
        if isinstance(inner, VlqIndex):
            inner.renumber_ids = True
