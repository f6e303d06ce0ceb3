"""The outer layer of an index file: a header, then checksummed sections. See docs/file-format.md.

Every checksum comes before the bytes that it covers. So no byte is used before it is checked,
even from a pipe, and a section still lies in one piece, ready to be mapped.
"""

import json
import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from xxhash import xxh3_64, xxh3_64_hexdigest, xxh3_64_intdigest

from faiss_vlq._index_file import limits
from faiss_vlq._index_file.streams import Bytes, FileSource, Source, Write

TAG = b"VLQi"
VERSION = 2
PIECE_BYTES = 1 << 20  # each has its own checksum
MAX_HEADER_BYTES = 1 << 28

# The tag, the version, the bytes of the header and of the file, and the header's checksum.
PREAMBLE = struct.Struct("<4sIQQQ")
CHECKSUM = struct.Struct("<Q")
_DIGITS = 16  # of a checksum in the header

Node = dict[str, Any]  # an object in the header
Emit = Callable[[Write], object]  # writes a section, and the same each time


class DamageError(Exception):
    """What is wrong with a file, as a clause to follow "cannot read <name>: "."""


def field(node: object, name: str, kind: type) -> Any:
    """A value of the header, which must have the given type."""
    value = node.get(name) if isinstance(node, dict) else None
    if type(value) is not kind or (isinstance(value, int) and abs(value) >= 2**63):
        raise DamageError(f"its header has {name} = {value!r:.40}, not a valid {kind.__name__}")
    return value


class Writer:
    def __init__(self) -> None:
        self._emitters: list[Emit] = []
        self._sections: list[Node] = []

    def add(self, name: str, emit: Emit) -> None:
        """Measure a section now, so that whatever cannot be saved fails before any writing."""
        digest = _Digest()
        emit(digest.update)
        self._emitters.append(emit)
        self._sections.append({"name": name, "bytes": digest.size, "checksums": digest.finish()})

    def add_array(self, name: str, array: NDArray[Any]) -> None:
        self.add(name, lambda write: write(bytes_of(array)))

    def write(self, index: Node, write: Write) -> None:
        header = json.dumps({"index": index, "sections": self._sections}).encode()
        write(sealed(header, sum(section["bytes"] for section in self._sections)))
        for section, emit in zip(self._sections, self._emitters, strict=True):
            digest = _Digest(then=write)
            emit(digest.update)
            if digest.finish() != section["checksums"]:
                raise RuntimeError(
                    f"the index's {section['name']} changed while it was being saved; "
                    "let the other thread finish, then save it again"
                )


def sealed(header: bytes, section_bytes: int) -> bytes:
    """The start of a file, up to its first section."""
    total = PREAMBLE.size + CHECKSUM.size + len(header) + section_bytes
    preamble = PREAMBLE.pack(TAG, VERSION, len(header), total, xxh3_64_intdigest(header))
    return preamble + CHECKSUM.pack(xxh3_64_intdigest(preamble)) + header


def bytes_of(array: NDArray[Any]) -> memoryview:
    """A contiguous array's own memory."""
    return array.reshape(-1).view(np.uint8).data


class _Digest:
    def __init__(self, then: Write | None = None) -> None:
        self.size = 0
        self._then = then
        self._piece = xxh3_64()
        self._checksums: list[str] = []

    def update(self, data: Bytes) -> None:
        rest = memoryview(data)
        while rest:
            part = rest[: PIECE_BYTES - self.size % PIECE_BYTES]
            self._piece.update(part)
            if self._then:
                self._then(part)
            self.size += len(part)
            rest = rest[len(part) :]
            if self.size % PIECE_BYTES == 0:
                self._checksums.append(self._piece.hexdigest())
                self._piece.reset()

    def finish(self) -> str:
        last = self._piece.hexdigest() if self.size % PIECE_BYTES else ""
        return "".join(self._checksums) + last


class Reader:
    """Reads from just after the tag, and never past the index's last byte."""

    def __init__(self, source: Source) -> None:
        self.source = source
        start = TAG + _read(source, PREAMBLE.size + CHECKSUM.size - len(TAG))
        _, version, header_bytes, total, checksum = PREAMBLE.unpack_from(start)
        intact = start.endswith(CHECKSUM.pack(xxh3_64_intdigest(start[: PREAMBLE.size])))
        if not 1 <= version <= VERSION:
            raise DamageError(
                f"it has format version {version}, and this release reads up to version {VERSION}; "
                + ("upgrade faiss-vlq" if intact else "it is damaged, or needs a newer faiss-vlq")
            )
        self.version: int = version
        if not intact:
            raise DamageError("it is damaged: its first bytes fail their checksum")
        if source.available is not None and total > len(TAG) + source.available:
            raise DamageError(
                f"it is truncated: it has {len(TAG) + source.available:,} of its {total:,} bytes"
            )
        if header_bytes > min(MAX_HEADER_BYTES, total):
            raise DamageError(f"its header claims an impossible size of {header_bytes:,} bytes")
        limits.check_bytes("header", header_bytes)
        text = _read(source, header_bytes)
        if xxh3_64_intdigest(text) != checksum:
            raise DamageError("it is damaged: its header fails its checksum")

        try:
            header = json.loads(bytes(text))
        except (ValueError, RecursionError):
            raise DamageError("its header is not valid JSON") from None
        self.index: Node = field(header, "index", dict)
        sections = [Section(source, node) for node in field(header, "sections", list)]
        if len(start) + header_bytes + sum(section.size for section in sections) != total:
            raise DamageError(f"the sizes of its sections do not add up to its {total:,} bytes")
        self._sections = iter(sections)

    @contextmanager
    def section(self, name: str, size: int | None = None) -> Iterator["Section"]:
        """The next section, which must be the one named and must be read to its end."""
        section = next(self._sections, None)
        if section is None or section.name != name:
            raise DamageError(f"its {name} section is missing")
        if size not in (None, section.size):
            raise DamageError(f"its {name} section has a size of {section.size:,}, not {size:,}")
        yield section
        if section.left:
            raise DamageError(f"its {name} section has {section.left:,} bytes too many")

    def array(self, name: str, dtype: DTypeLike, *shape: int) -> NDArray[Any]:
        with self.section(name, math.prod(shape) * np.dtype(dtype).itemsize) as section:
            limits.check_bytes(f"{name} section", section.size)
            array = np.empty(shape, dtype)
            section.fill(bytes_of(array))
        return array

    def finish(self) -> None:
        for section in self._sections:
            raise DamageError(f"its {section.name} section belongs to no index")


class Section:
    def __init__(self, source: Source, node: Node) -> None:
        self.name: str = field(node, "name", str)
        self.size: int = field(node, "bytes", int)
        self.left = self.size
        self._source = source
        self._checksums: str = field(node, "checksums", str)
        self._checked = memoryview(b"")  # what is left of the current piece
        if self.size < 0 or len(self._checksums) != -(-self.size // PIECE_BYTES) * _DIGITS:
            raise DamageError(f"its {self.name} section claims an impossible size of {self.size:,}")

    def read(self, most: int) -> memoryview:
        """Some of the next `most` bytes; none only at the end."""
        if self.left and not self._checked:
            self._checked = _read(self._source, min(self.left, PIECE_BYTES))
            self._check(self._checked)
        part, self._checked = self._checked[:most], self._checked[most:]
        self.left -= len(part)
        return part

    def fill(self, out: memoryview) -> None:
        if len(out) > self.left:
            raise DamageError(f"its {self.name} section is too short")
        while out:
            part = self.read(len(out))
            out[: len(part)] = part
            out = out[len(part) :]

    def map(self) -> NDArray[np.uint8]:
        """The whole section, left in the file and so unchecked."""
        assert isinstance(self._source, FileSource)
        self.left = 0
        return self._source.map(self.size)

    def _check(self, piece: memoryview) -> None:
        start = self.size - self.left
        first_digit = start // PIECE_BYTES * _DIGITS
        if xxh3_64_hexdigest(piece) != self._checksums[first_digit : first_digit + _DIGITS]:
            raise DamageError(
                f"it is damaged: bytes {start:,} to {start + len(piece):,} of its {self.name} "
                "section fail their checksum"
            )


def _read(source: Source, size: int) -> memoryview:
    data = np.empty(size, np.uint8)
    if source.fill(data) < size:
        raise DamageError("it is truncated: it ends before the index does")
    return data.data
