"""Where an index's bytes come from and go to: files, and Faiss's readers and writers."""

import ctypes
import mmap
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq import _native

Bytes = bytes | memoryview
Write = Callable[[Bytes], object]

_libc = ctypes.CDLL(None)
_libc.ftello.argtypes, _libc.ftello.restype = [ctypes.c_void_p], ctypes.c_int64
_libc.fseeko.argtypes = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_int]


class FileSource:
    """A regular file, from `position` on."""

    def __init__(self, fd: int, position: int) -> None:
        self.position = position
        self.available = os.fstat(fd).st_size - position
        self._fd = fd

    def native(self) -> _native.Source:
        """It has a position of its own."""
        return _native.Source.file(self._fd, self.position)

    def fill(self, out: NDArray[np.uint8]) -> int:
        """Read into `out`, and return how many bytes came."""
        done = 0
        while count := os.preadv(self._fd, [out[done:].data], self.position + done):
            done += count
        self.position += done
        return done

    def map(self, size: int) -> NDArray[np.uint8]:
        """Step over `size` bytes, and return a view of them that keeps the file mapped."""
        data = np.frombuffer(self._mapping, np.uint8, size, self.position)
        self.position += size
        return data

    @cached_property
    def _mapping(self) -> mmap.mmap:
        return mmap.mmap(self._fd, 0, prot=mmap.PROT_READ)


class StreamSource:
    """Any faiss.IOReader. It may not know how much is to come."""

    def __init__(self, reader: faiss.IOReader) -> None:
        self.available: int | None = None
        if isinstance(reader, faiss.VectorIOReader):
            self.available = reader.data.size() - reader.rp
        self._reader = reader

    def native(self) -> _native.Source:
        def read(size: int) -> bytes:
            data = np.empty(size, np.uint8)
            return data[: self.fill(data)].tobytes()

        return _native.Source.stream(read, -1 if self.available is None else self.available)

    def fill(self, out: NDArray[np.uint8]) -> int:
        return int(self._reader(faiss.swig_ptr(out), 1, len(out))) if len(out) else 0


Source = FileSource | StreamSource


@contextmanager
def source_of(reader: faiss.IOReader) -> Iterator[Source]:
    """The reader's bytes. It is left just after those that the block takes."""
    fd = reader.filedescriptor() if isinstance(reader, faiss.FileIOReader) else None
    if fd is None or not stat.S_ISREG(os.fstat(fd).st_mode):
        yield StreamSource(reader)
        return
    source = FileSource(fd, _libc.ftello(int(reader.f)))
    yield source
    _libc.fseeko(int(reader.f), source.position, os.SEEK_SET)


def write_to(writer: faiss.IOWriter) -> Write:
    def write(data: Bytes) -> None:
        array = np.frombuffer(data, np.uint8)
        written = writer(faiss.swig_ptr(array), 1, len(array))
        if written != len(array):
            raise RuntimeError(
                f"the writer took {written:,} of {len(array):,} bytes; is the disk full?"
            )

    return write
