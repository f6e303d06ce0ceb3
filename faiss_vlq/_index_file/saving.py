"""Writing and reading whole index files."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

import faiss

from faiss_vlq._arrays import default_errors
from faiss_vlq._atomic import replacing
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import one_thread
from faiss_vlq._index_file import tree
from faiss_vlq._index_file.container import Writer, read_header, write_file
from faiss_vlq._index_file.streams import FileSource, Source, Write


class FileError(OSError, RuntimeError):
    """The system refused. Faiss's users catch RuntimeError for that, and Python's OSError."""


@default_errors()
def save(index: faiss.Index, target: AbstractContextManager[Write]) -> None:
    """Write an index with VLQ in it. `target` is not entered if the index cannot be saved."""
    writer = Writer()
    with ExitStack() as locks:
        node = tree.describe(index, writer, locks)
        with target as write:
            write_file(writer, node, write)
            locks.close()  # syncing may be slow, and needs no index


@default_errors()
@one_thread()
def load(source: Source, name: str = "", flags: int = 0) -> faiss.Index:
    """Read an index, from just after its tag."""
    try:
        reader, node = read_header(source.native())
        index = tree.restore(node, reader, flags)
        reader.finish()
    except (ArgumentError, OverflowError) as error:
        raise RuntimeError(f"cannot read {name or 'the index'}: {error}") from None
    if isinstance(source, FileSource):
        source.position = reader.position()
    return index


@contextmanager
def file_named(name: str) -> Iterator[Write]:
    """Replaces the file once the block has succeeded."""
    try:
        with replacing(name) as file:
            yield file.write
    except OSError as error:
        raise FileError(error.errno, error.strerror, name) from None
