"""Sections in Faiss's own format: quantizers, transforms and the indexes that refine."""

from collections.abc import Callable
from typing import Any

import faiss

from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import IO_FLAG_MMAP_IFC
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, add_section

KIND = "faiss"


def describe_index(index: faiss.Index, writer: Writer) -> Node:
    _add(writer, "Faiss index", faiss.write_index, index)
    return {"kind": KIND}


def describe_transform(transform: faiss.VectorTransform, writer: Writer) -> None:
    _add(writer, "Faiss transform", faiss.write_VectorTransform, transform)


def restore_index(reader: Reader, flags: int) -> faiss.Index:
    # Faiss can map only a file of its own.
    flags &= ~(faiss.IO_FLAG_MMAP | IO_FLAG_MMAP_IFC)
    return _read(reader, "Faiss index", lambda stream: faiss.read_index(stream, flags))


def restore_transform(reader: Reader) -> faiss.VectorTransform:
    return _read(reader, "Faiss transform", faiss.read_VectorTransform)


def _add(writer: Writer, name: str, save: Callable[[Any, Any], None], part: object) -> None:
    add_section(writer, name, lambda write: save(part, faiss.PyCallbackIOWriter(write)))


def _read(reader: Reader, name: str, load: Callable[[faiss.IOReader], Any]) -> Any:
    reader.begin_section(name)
    try:
        part = load(faiss.PyCallbackIOReader(reader.read_some))
    except ArgumentError:  # our reader's own word
        raise
    except RuntimeError as error:
        raise DamageError(f"Faiss {faiss.__version__} refuses its {name}: {error}") from error
    reader.end_section()
    if part is None:
        raise DamageError(f"its {name} section holds nothing")
    return part
