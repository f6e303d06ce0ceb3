"""Rows that are costly to decode, as text is, decoded once into a temporary file.

Every later pass then reads a mapped array, and any fault in the input is found before the work.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faiss_vlq._vector_files.mapping import release_pages
from faiss_vlq._vector_files.table import IdChunks

IN_MEMORY_BYTES = 16 << 20

Chunk = tuple[NDArray[Any], list[Any]]  # vectors, and ids of JSON's types; either may be empty


def decode_once(chunks: Iterable[Chunk], dtype: DTypeLike) -> tuple[NDArray[Any], IdChunks]:
    n, d, ends = 0, 0, [0]
    with (
        tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as values_file,
        tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as ids_file,
    ):
        for values, ids in chunks:
            if len(values):
                n, d = n + len(values), values.shape[1]
                with np.errstate(over="ignore"):
                    _write(values_file, np.asarray(values, dtype).tobytes())
            if ids:
                _write(ids_file, json.dumps(ids).encode())
                ends.append(ids_file.tell())
        rows, text = _contents(values_file).view(dtype).reshape(n, d), _contents(ids_file)

    def id_chunks() -> Iterator[list[Any]]:
        for start, stop in pairwise(ends):
            ids = json.loads(text[start:stop].tobytes())
            release_pages(text)
            yield ids

    return rows, id_chunks


def _write(file: IO[bytes], data: bytes) -> None:
    try:
        file.write(data)
        file.flush()
    except OSError as error:
        advice = "the decoded input goes there; set TMPDIR to a folder with more room"
        raise OSError(error.errno, f"{error.strerror}: {advice}", tempfile.gettempdir()) from None


def _contents(file: IO[bytes]) -> NDArray[np.uint8]:
    if file.tell() > IN_MEMORY_BYTES:
        return np.memmap(file, np.uint8, "r")
    file.seek(0)
    return np.frombuffer(file.read(), np.uint8)
