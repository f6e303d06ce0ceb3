"""What stands in for Faiss's write_index, read_index and clone_index.

Each takes the function that it replaces, which gets every index that has no VLQ in it.
"""

import os
from contextlib import nullcontext, suppress
from typing import Any

import faiss

from faiss_vlq._faiss.loaded import one_thread
from faiss_vlq._faiss.wrapper_parts import rebuilt
from faiss_vlq._hooks.replace import Native, hook
from faiss_vlq._index.wrapped import holds_vlq
from faiss_vlq._index_file import quantized, vlq
from faiss_vlq._index_file.container import TAG
from faiss_vlq._index_file.saving import file_named, load, save
from faiss_vlq._index_file.streams import FileSource, source_of, write_to

_NAMES = (str, bytes, os.PathLike)


def install() -> None:
    for function in write_index, read_index, clone_index:
        hook(function.__name__)(function)


def write_index(native: Native, *args: Any) -> None:
    if not _well_formed(args, 2):
        native(*args)
        return
    index, target, *flags = args
    name = os.fsdecode(target) if isinstance(target, _NAMES) else None
    if holds_vlq(index, in_quantizers=True):
        if name is not None:
            save(index, file_named(name))
        else:
            save(index, nullcontext(write_to(_as_writer(target))))
    elif name is not None and _has_our_tag(name):
        # Faiss would overwrite the file in place, under any reader that has it mapped.
        with file_named(name) as write:
            native(index, faiss.PyCallbackIOWriter(write), *flags)
    else:
        native(index, target if name is None else name, *flags)


def read_index(native: Native, *args: Any) -> Any:
    if not _well_formed(args, 1):
        return native(*args)
    origin, flags = args[0], int(args[1]) if args[1:] else 0
    if not isinstance(origin, _NAMES):
        return _read_stream(native, origin, flags)
    name = os.fsdecode(origin)
    if _has_our_tag(name):
        with open(name, "rb", buffering=0) as file:
            if file.read(len(TAG)) == TAG:  # it may have been replaced since
                return load(FileSource(file.fileno(), len(TAG)), name, flags)
    if os.path.exists(name) and not os.path.isfile(name):  # a pipe can be opened only once
        return _read_stream(native, faiss.FileIOReader(name), flags)
    return native(name, flags)


def clone_index(native: Native, *args: Any) -> Any:
    if len(args) != 1 or not holds_vlq(args[0], in_quantizers=True):
        return native(*args)

    def copy(leaf: faiss.Index) -> faiss.Index:
        if not holds_vlq(leaf, in_quantizers=True):
            return native(leaf)
        return quantized.copy(leaf) if quantized.is_one(leaf) else vlq.copy(leaf)

    with one_thread():
        return rebuilt(args[0], copy)


def _as_writer(target: object) -> faiss.IOWriter:
    if isinstance(target, faiss.IOWriter):
        return target
    if type(target).__name__ == "SwigPyObject":  # a FILE*
        return faiss.FileIOWriter(target)
    raise TypeError(
        f"cannot write an index to {type(target).__name__}; give a file name or a faiss.IOWriter, "
        "such as faiss.PyCallbackIOWriter(file.write)"
    )


def _read_stream(native: Native, stream: Any, flags: int) -> Any:
    # A stream cannot be rewound, so Faiss goes first. At our tag it stops, having read no more.
    try:
        return native(stream, flags)
    except RuntimeError as error:
        if f'("{TAG.decode()}") not recognized' not in str(error):
            raise
    reader = stream if isinstance(stream, faiss.IOReader) else faiss.FileIOReader(stream)
    with source_of(reader) as source:
        return load(source, reader.name if isinstance(reader, faiss.FileIOReader) else "", flags)


def _has_our_tag(name: str) -> bool:
    if os.path.isfile(name):
        with suppress(OSError), open(name, "rb", buffering=0) as file:
            return file.read(len(TAG)) == TAG
    return False


def _well_formed(args: tuple[Any, ...], required: int) -> bool:
    """Whether only the flags follow the required arguments. If not, Faiss says what is wrong."""
    return len(args) == required or (len(args) == required + 1 and hasattr(args[-1], "__index__"))
