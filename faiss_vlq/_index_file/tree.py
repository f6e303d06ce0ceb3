"""An index and the indexes in it, to and from a tree of header nodes and a run of sections."""

from contextlib import ExitStack
from functools import partial

import faiss

from faiss_vlq._arrays import address
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss import wrapper_parts as wrappers
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.wrapped import holds_vlq, past_transforms
from faiss_vlq._index_file import quantized, stock, vlq
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, add_section, field

MAX_DEPTH = 32

# The indexes that take an id for a position in their storage.
_BY_POSITION = (
    faiss.IndexFlatCodes,
    faiss.IndexFastScan,
    faiss.IndexHNSW,
    faiss.IndexNSG,
    faiss.IndexNNDescent,
)


def describe(index: faiss.Index, writer: Writer, locks: ExitStack) -> Node:
    """Add the index's sections to `writer`. It cannot change until `locks` are released."""
    describe_child = partial(describe, writer=writer, locks=locks)
    if not holds_vlq(index, in_quantizers=True):
        return stock.describe_index(index, writer)
    locks.enter_context(wrappers.reading(index))
    parts = wrappers.take_apart(index)
    if parts is None:
        index = faiss.downcast_index(index)
        if quantized.is_one(index):
            return quantized.describe(index, writer, describe_child)
        return vlq.describe(index, writer, locks, describe_child)

    children = [describe_child(child) for child in parts.children]
    wrappers.check(parts)
    _check_positions(parts)
    for transform in parts.transforms:
        stock.describe_transform(transform, writer)
    if parts.ids is not None:
        add_section(writer, "id map", lambda write: write(wrappers.id_array(parts.ids).data))
    return {
        "kind": parts.kind,
        **parts.values,
        "transforms": len(parts.transforms),
        "children": children,
    }


def restore(node: Node, reader: Reader, flags: int, depth: int = 0) -> faiss.Index:
    """The index that `describe` described. The caller owns it."""
    if depth > MAX_DEPTH:
        raise DamageError(f"its indexes are nested more than {MAX_DEPTH} deep")
    restore_child = partial(restore, reader=reader, flags=flags, depth=depth + 1)
    kind = field(node, "kind", str)
    if kind == stock.KIND:
        return stock.restore_index(reader, flags)
    if kind == vlq.KIND:
        return vlq.restore(node, reader, flags, restore_child)
    if kind == quantized.KIND:
        return quantized.restore(node, reader, flags, restore_child)
    if kind not in wrappers.CHILDREN:
        raise DamageError(f"it holds a {kind!r:.40}, which needs a newer Faiss or faiss-vlq")

    values = {name: field(node, name, of) for name, of in wrappers.value_types(kind).items()}
    nodes = field(node, "children", list)
    if len(nodes) != len(wrappers.CHILDREN[kind]):
        raise DamageError(f"its {kind} cannot hold {len(nodes)} indexes")
    parts = wrappers.Parts(kind, values, [restore_child(child) for child in nodes])
    reader.check_count("transforms", max(field(node, "transforms", int), 0))
    for _ in range(node["transforms"]):
        parts.transforms.append(stock.restore_transform(reader))
    if kind.startswith("IndexIDMap"):
        parts.ids = _read_ids(reader, parts.children[0].ntotal)
    if not reader.wants_mapping(flags):
        _check_positions(parts)
    return wrappers.assemble(parts)


def _read_ids(reader: Reader, count: int) -> wrappers.IdVector:
    reader.begin_sized_section("id map", 8 * count)
    reader.check_bytes("id map", 8 * count)
    ids = wrappers.new_ids(count)
    reader.fill(address(wrappers.id_array(ids)), 8 * count)
    return ids


def _check_positions(parts: wrappers.Parts) -> None:
    """Some wrappers use the ids beneath them as positions in an array, without a check."""
    index, last = past_transforms(parts.children[0]), past_transforms(parts.children[-1])
    refines_by_position = parts.kind.startswith("IndexRefine") and isinstance(last, _BY_POSITION)
    if parts.ids is None and not refines_by_position:
        return
    if isinstance(index, IndexIVFVLQ) and not index._core.ids_are_positions(last.ntotal):
        raise ArgumentError(
            f"an {parts.kind} of {last.ntotal:,} vectors holds an index whose ids are not their "
            "positions; add and remove through the wrapper"
        )
