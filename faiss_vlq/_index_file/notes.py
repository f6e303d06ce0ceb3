"""Index files with a trailer, which `faiss.read_index` stops before. See docs/file-format.md.

The trailer is the string ids, if there are any, then a note in JSON, then the note's length, its
CRC-32 and a tag. The note says which columns were read, and what part of which build the file is.
"""

import hashlib
import json
import os
import re
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import FileVersion, replacing
from faiss_vlq._index_file import string_ids
from faiss_vlq._index_file.container import TAG
from faiss_vlq._index_file.streams import FileSource, Source, source_of
from faiss_vlq._index_file.string_ids import StringIds

Note = dict[str, Any]

_FOOTER = struct.Struct("<II8s")
_TAG = b"VLQnote1"
_MAX_NOTE_BYTES = 1 << 26
_STOCK_START = re.compile(rb"I\w{3}...\0", re.DOTALL)  # a type, and then d as an int32


class IndexFile(NamedTuple):
    content: faiss.Index
    note: Note
    strings: StringIds | None


def save(
    index: faiss.Index,
    path: Path,
    note: Note | None = None,
    strings: StringIds | None = None,
    replaces: FileVersion | None = None,
) -> FileVersion:
    """Returns the version that it wrote. Given `replaces`, it overwrites no other."""
    try:
        with replacing(path, replaces) as file:
            _write_index(index, file)
            if strings is not None:
                note = (note or {}) | {"strings": strings.write(file)}
            if note:
                text = json.dumps(note, sort_keys=True).encode()
                file.write(text + _FOOTER.pack(len(text), zlib.crc32(text), _TAG))
            file.flush()
            return FileVersion.of(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, error.filename or str(path)) from None


def _write_index(index: faiss.Index, file: BinaryIO) -> None:
    # Faiss would replace the callback's exception, a full disk or Ctrl-C, with one of its own.
    failures: list[BaseException] = []

    def write(data: bytes) -> int:
        try:
            return file.write(data)
        except BaseException as failure:
            failures.append(failure)
            raise

    try:
        faiss.write_index(index, faiss.PyCallbackIOWriter(write))
    except RuntimeError:
        if failures:
            raise failures[0] from None
        raise


def is_index(path: Path) -> bool:
    """Whether a regular file starts as an index does."""
    with path.open("rb") as file:
        start = file.read(8)
    return start.startswith(TAG) or bool(_STOCK_START.fullmatch(start))


def load(path: Path, flags: int = 0) -> faiss.Index:
    return open_file(path, flags).content


def open_file(path: Path, flags: int = 0) -> IndexFile:
    """The index and its trailer, of one file even if another takes its name meanwhile.

    Under IO_FLAG_MMAP, string ids stay in the file, and are not checked.
    """
    if not path.is_fifo():
        path.open("rb").close()  # for the system's own word on a missing or forbidden file
    try:
        reader = faiss.FileIOReader(str(path))
        index = faiss.read_index(reader, flags)
    except RuntimeError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path}: cannot read it as an index: {cause}") from None
    mapped = bool(flags & faiss.IO_FLAG_MMAP)
    with source_of(reader) as source:
        trailer = _rest(source, mapped)

    if trailer[-len(_TAG) :].tobytes() != _TAG:
        start = trailer[: len(string_ids.TAG)].tobytes()
        if start and (string_ids.TAG.startswith(start) or b'{"'.startswith(start[:2])):
            raise ValueError(f"{path}: it is truncated: it ends in its ids or the note after them")
        return IndexFile(index, {}, None)
    note, size = _parse(trailer[-_MAX_NOTE_BYTES:].data, path)
    if "strings" not in note:
        return IndexFile(index, note, None)
    try:
        return IndexFile(index, note, StringIds.read(trailer[:-size], note["strings"], not mapped))
    except ValueError as error:
        raise ValueError(f"{path}: it is damaged: {error}") from None


def _rest(source: Source, mapped: bool) -> NDArray[np.uint8]:
    if mapped and isinstance(source, FileSource) and source.available > 0:
        return source.map(source.available)
    pieces = [np.empty(0, np.uint8)]
    while True:
        piece = np.empty(max(source.available or 0, 1 << 16), np.uint8)
        count = source.fill(piece)
        if not count:
            break
        pieces.append(piece[:count])
    return pieces[1] if len(pieces) == 2 else np.concatenate(pieces)


def read_note(path: Path) -> Note | None:
    """The note alone, without reading the index."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END)
        file.seek(max(end - _FOOTER.size, 0))
        footer = file.read()
        if end < _FOOTER.size or not footer.endswith(_TAG):
            return None
        file.seek(max(end - _FOOTER.size - min(_FOOTER.unpack(footer)[0], _MAX_NOTE_BYTES), 0))
        return _parse(memoryview(file.read()), path)[0]


def _parse(end: memoryview, path: Path) -> tuple[Note, int]:
    """The note at the end of these bytes, and its size with the footer."""
    length, checksum, _ = _FOOTER.unpack(bytes(end[-_FOOTER.size :]).rjust(_FOOTER.size))
    text = bytes(end[-_FOOTER.size - length : -_FOOTER.size])
    if not text or zlib.crc32(text) != checksum:
        raise ValueError(f"{path}: the note at its end is damaged; build it again")
    return json.loads(text), length + _FOOTER.size


def fingerprint(stored: bytes) -> str:
    """Of an empty, trained index, by its bytes as they were stored, less any note.

    Shards hold it. Writing the index anew would give other bytes in another format version.
    """
    if stored.endswith(_TAG):
        stored = stored[: -_FOOTER.size - _FOOTER.unpack(stored[-_FOOTER.size :])[0]]
    return hashlib.sha256(stored).hexdigest()[:16]
