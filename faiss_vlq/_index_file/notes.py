"""Index files that end in a note, which says what part of which build they are.

The note is JSON, then its length, its CRC-32 and a tag. `faiss.read_index` stops before it.
"""

import json
import os
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import faiss

from faiss_vlq._atomic import replacing

Note = dict[str, Any]

_FOOTER = struct.Struct("<II8s")
_TAG = b"VLQnote1"


def save(index: faiss.Index, path: Path, note: Note | None = None) -> None:
    try:
        with replacing(path) as file:
            _write_index(index, file)
            if note is not None:
                text = json.dumps(note, sort_keys=True).encode()
                file.write(text + _FOOTER.pack(len(text), zlib.crc32(text), _TAG))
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


def load(path: Path, flags: int = 0) -> faiss.Index:
    path.open("rb").close()  # for the system's own word on a missing or forbidden file
    try:
        return faiss.read_index(str(path), flags)
    except RuntimeError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise ValueError(f"{path}: cannot read it as an index: {cause}") from None


def read_note(path: Path) -> Note | None:
    with path.open("rb") as file:
        room = file.seek(0, os.SEEK_END) - _FOOTER.size
        file.seek(max(room, 0))
        footer = file.read()
        if room < 0 or not footer.endswith(_TAG):
            return None
        length, checksum, _ = _FOOTER.unpack(footer)
        file.seek(max(room - length, 0))
        text = file.read(min(length, 1 << 16))
    if zlib.crc32(text) != checksum:
        raise ValueError(f"{path}: the note at its end is damaged; build it again")
    note: Note = json.loads(text)
    return note
