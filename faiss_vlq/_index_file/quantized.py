"""A stock IVF index whose quantizer holds a VLQ index.

Faiss cannot write or clone that quantizer, so it is shown a flat one with the same centroids.
"""

import ctypes
from collections.abc import Callable

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.fields import index_at
from faiss_vlq._faiss.loaded import address_of, reconstructed
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index_file import stock
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, field

KIND = "stock IVF"


def is_one(index: faiss.Index) -> bool:
    """For a downcast index that holds a VLQ index."""
    return isinstance(index, faiss.IndexIVF) and not isinstance(index, VlqIndex)


def describe(
    index: faiss.IndexIVF, writer: Writer, describe_child: Callable[[faiss.Index], Node]
) -> Node:
    quantizer = describe_child(index.quantizer)
    stock.describe_index(_with_flat_quantizer(index), writer)
    return {"kind": KIND, "quantizer": quantizer}


def restore(
    node: Node, reader: Reader, flags: int, restore_child: Callable[[Node], faiss.Index]
) -> faiss.IndexIVF:
    quantizer = restore_child(field(node, "quantizer", dict))
    index = stock.restore_index(reader, flags)
    flat = index.quantizer if isinstance(index, faiss.IndexIVF) else None
    if flat is None or (flat.d, flat.ntotal) != (quantizer.d, quantizer.ntotal):
        raise DamageError("its stock IVF index does not fit its quantizer")
    return _given(index, quantizer)


def copy(index: faiss.IndexIVF) -> faiss.IndexIVF:
    quantizer = faiss.clone_index(index.quantizer)
    return _given(faiss.clone_index(_with_flat_quantizer(index)), quantizer)


def _with_flat_quantizer(index: faiss.IndexIVF) -> faiss.IndexIVF:
    """A shallow copy, only to be read. Other threads may be searching the original."""
    flat = faiss.IndexFlat(index.quantizer.d, index.quantizer.metric_type)
    flat.add(reconstructed(index.quantizer))
    address = address_of(index)
    size = _native.allocation_size(address)
    memory = ctypes.create_string_buffer(ctypes.string_at(address, size), size + 16)
    view = index_at(ctypes.addressof(memory))
    view.quantizer = flat
    flat.this.acquire()  # which the assignment gave up
    view.referenced_objects = [memory, flat, index]
    return view


def _given(index: faiss.IndexIVF, quantizer: faiss.Index) -> faiss.IndexIVF:
    """The index, which owns its quantizer, with this one in its place."""
    flat = index.quantizer
    index.quantizer = quantizer
    quantizer.this.disown()
    flat.this.acquire()
    return index
