"""Hooks that make Faiss's wrappers and downcasts treat a VLQ index right."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.fields import index_at
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._faiss.wrapper_parts import CHILDREN
from faiss_vlq._hooks.replace import Native, hook, hook_getter
from faiss_vlq._index.base import retyped
from faiss_vlq._index.wrapped import adopt, holds_vlq


def install() -> None:
    hook("downcast_index", "extract_index_ivf", "try_extract_index_ivf")(_downcast)
    hook(*(f"new_{kind}" for kind in CHILDREN))(_new)
    hook("IndexIDMap_remove_ids", "IndexIDMap2_remove_ids")(_remove_ids)
    hook("ThreadedIndexBase_at")(_part)
    for kind, names in CHILDREN.items():
        for name in set(names) & set(vars(getattr(faiss, kind))):
            hook_getter(getattr(faiss, kind), name, _part)
    hook("merge_into")(_merge_into)
    hook("ThreadedIndexBase_addIndex", "IndexShardsIVF_addIndex")(_add_child)
    hook("IndexShards_add_shard", "IndexReplicas_add_replica")(_add_child)


def _part(native: Native, whole: faiss.Index, *args: Any) -> Any:
    """A proxy that leads to a VLQ index keeps the proxy that it came from alive."""
    part = native(whole, *args)
    if holds_vlq(part):
        part.referenced_objects = [whole]
    return part


def _downcast(native: Native, index: faiss.Index) -> Any:
    proxy = native(index)
    if not holds_vlq(proxy):
        return proxy
    proxy.referenced_objects = [index]
    return retyped(proxy, index)


def _new(native: Native, *args: Any) -> Any:
    pointer = native(*args)
    if any(map(holds_vlq, args)):
        adopt(index_at(address_of(pointer)))
    return pointer


def _remove_ids(native: Native, id_map: faiss.Index, selector: Any) -> Any:
    """The VLQ index may have been put beneath the IndexIDMap after that was made."""
    if holds_vlq(id_map):
        _native.adopt_wrapper(address_of(id_map))
    return native(id_map, selector)


def _merge_into(native: Native, index0: faiss.Index, index1: faiss.Index, shift_ids: bool) -> None:
    """Faiss's own merges the IVF indexes and forgets what their wrappers hold."""
    if holds_vlq(index0):
        index0.merge_from(index1, index0.ntotal if shift_ids else 0)
    else:
        native(index0, index1, shift_ids)


def _add_child(native: Native, parent: faiss.Index, child: faiss.Index) -> None:
    """Faiss keeps a child alive under only one of the two names that each class has for this."""
    native(parent, child)
    if holds_vlq(child):
        _native.adopt_wrapper(address_of(parent))
        faiss.add_to_referenced_objects(parent, child)
