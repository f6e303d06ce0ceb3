"""The outer layer of an index file: format/reader.h and format/writer.h, and the header's JSON."""

import json
from collections.abc import Callable
from typing import Any

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._arrays import address
from faiss_vlq._errors import ArgumentError
from faiss_vlq._index_file.streams import Bytes, Write

TAG = b"VLQi"

Node = dict[str, Any]  # an object in the header
Reader = _native.Reader
Writer = _native.Writer


class DamageError(ArgumentError):
    """What is wrong with a file, as a clause to follow "cannot read <name>: "."""


def field(node: object, name: str, kind: type) -> Any:
    """A value of the header, which must have the given type."""
    value = node.get(name) if isinstance(node, dict) else None
    if type(value) is not kind or (isinstance(value, int) and abs(value) >= 2**63):
        raise DamageError(f"its header has {name} = {value!r:.40}, not a valid {kind.__name__}")
    return value


def read_header(source: _native.Source) -> tuple[Reader, Node]:
    """From just after the tag: a reader of the sections, and the node of the outermost index."""
    reader = Reader(source, _faiss_limits())
    try:
        header = json.loads(reader.header())
    except (ValueError, RecursionError):
        raise DamageError("its header is not valid JSON") from None
    index = field(header, "index", dict)
    reader.set_sections(field(header, "sections", list))
    return reader, index


def _faiss_limits() -> _native.Limits:
    """A Faiss that lacks them sets none."""
    limits = _native.Limits()
    if hasattr(faiss, "get_deserialization_loop_limit"):
        limits.loop = faiss.get_deserialization_loop_limit()
    if hasattr(faiss, "get_deserialization_vector_byte_limit"):
        limits.vector_bytes = faiss.get_deserialization_vector_byte_limit()
    return limits


def add_section(writer: Writer, name: str, emit: Callable[[Write], object]) -> None:
    """`emit` is called twice, now and when the file is written, and must write the same."""

    def emit_to(sink: int) -> None:
        def write(data: Bytes) -> int:
            array = np.frombuffer(data, np.uint8)
            _native.write_to_sink(sink, address(array), len(array))
            return len(array)

        emit(write)

    writer.add(name, emit_to)


def write_file(writer: Writer, index: Node, write: Write) -> None:
    writer.write(json.dumps({"index": index, "sections": writer.sections()}), write)
