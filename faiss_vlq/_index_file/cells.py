"""The sections that hold an index's vectors, which lie in a file just as they do in memory."""

import numpy as np

from faiss_vlq._index.cpu import OVERREAD, Cell, IndexIVFVLQ
from faiss_vlq._index_file import limits
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, bytes_of, field
from faiss_vlq._index_file.streams import Write

_LARGEST_REGION = 2**55  # so that the regions of a cell add up within 64 bits


def describe(index: IndexIVFVLQ, writer: Writer) -> Node:
    sizes = np.empty((index.nlist, index.nedge), np.uint64)
    summaries = np.empty(sizes.shape, np.uint32)
    id_widths = np.empty(index.nlist, np.uint8)
    views = []
    for number in range(len(sizes)):
        cell = index._cell(number)
        np.subtract(cell.offsets[1:], cell.offsets[:-1], out=sizes[number])
        summaries[number], id_widths[number] = cell.summaries, cell.id_bytes
        views.append(cell.data)

    def emit(write: Write) -> None:
        for data in views:
            write(bytes_of(data))
        write(bytes(OVERREAD))

    narrow = sizes.astype(np.min_scalar_type(sizes.max()))
    writer.add_array("region sizes", narrow)
    writer.add_array("summaries", summaries)
    writer.add_array("id widths", id_widths)
    writer.add("vectors", emit)
    return {"size_width": narrow.itemsize}


def restore(index: IndexIVFVLQ, node: Node, reader: Reader, mapped: bool) -> None:
    """Fill a trained, empty index."""
    nlist, nedge, ntotal = index.nlist, index.nedge, field(node, "ntotal", int)
    size_width = field(node, "size_width", int)
    if size_width not in (1, 2, 4, 8):
        raise DamageError(f"its region sizes cannot take {size_width} bytes each")
    sizes = reader.array("region sizes", f"<u{size_width}", nlist, nedge)
    summaries = reader.array("summaries", np.uint32, nlist, nedge)
    id_widths = reader.array("id widths", np.uint8, nlist).tolist()

    if int(sizes.max()) >= _LARGEST_REGION:
        raise DamageError(f"one of its regions claims an impossible size of {sizes.max():,}")
    counts = sizes.sum(axis=1, dtype=np.uint64).tolist()
    if sum(counts) != ntotal:
        raise DamageError(f"its regions hold {sum(counts):,} vectors, not {ntotal:,}")
    if wrong := set(id_widths) - {4, 8}:
        raise DamageError(f"it has ids of {min(wrong)} bytes, not 4 or 8")
    record = index._record_bytes
    lengths = [count * (record + width) for count, width in zip(counts, id_widths, strict=True)]
    if not mapped:
        limits.check_bytes("largest cell", max(lengths))

    with reader.section("vectors", sum(lengths) + OVERREAD) as section:
        rest = section.map() if mapped else None
        index._core.expect_bytes(0 if mapped else sum(lengths))
        offsets = np.zeros(nedge + 1, np.uint64)
        for number, length in enumerate(lengths):
            if rest is None:
                data = np.empty(length, np.uint8)
                section.fill(data.data)
            else:
                data, rest = rest[: length + OVERREAD], rest[length:]
            np.cumsum(sizes[number], dtype=np.uint64, out=offsets[1:])
            cell = Cell(offsets, summaries[number], id_widths[number], data)
            index._load_cell(number, cell, mapped)
        index._core.expect_bytes(0)
        if not mapped:
            section.fill(memoryview(bytearray(OVERREAD)))


def ids_are_positions(index: IndexIVFVLQ, limit: int) -> bool:
    """Whether the ids are distinct, and from 0 to below `limit`."""
    seen = np.zeros(limit, bool)
    for number in range(index.nlist if index.ntotal else 0):
        cell = index._cell(number)
        size = int(cell.offsets[-1])
        data = cell.data[size * index._core.record_bytes() :][: size * cell.id_bytes]
        ids = data.view(f"<u{cell.id_bytes}")  # so a negative id is a large one
        if len(ids) and int(ids.max()) >= limit:
            return False
        seen[ids] = True
    return bool(np.count_nonzero(seen) == index.ntotal)
