"""Writing the binary formats."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._atomic import replacing
from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES
from faiss_vlq._vector_files.file import StrPath


def write_vectors(path: StrPath, vectors: NDArray[Any]) -> None:
    """Writes rows in the binary format of the extension. Integers must fit its type."""
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix != ".npy":
        vectors = _convert(path, vectors)
    with replacing(path) as file:
        _write(file, suffix, vectors)


def _convert(path: Path, vectors: NDArray[Any]) -> NDArray[Any]:
    types = VECS_TYPES | BIN_TYPES
    if path.suffix.lower() not in types:
        raise ValueError(f"{path}: cannot write {path.suffix!r}; use .npy {' '.join(types)}")
    converted = np.ascontiguousarray(vectors, types[path.suffix.lower()])
    if converted.dtype.kind != "f" and (lost := vectors[converted != vectors]).size:
        raise ValueError(f"{path}: its {converted.dtype} values cannot hold {lost[0]}; use .npy")
    return converted


def _write(file: BinaryIO, suffix: str, vectors: NDArray[Any]) -> None:
    n, d = vectors.shape
    if suffix == ".npy":
        np.save(file, vectors)
    elif suffix in BIN_TYPES:
        file.write(np.array([n, d], "<u4").tobytes())
        file.write(vectors.data)
    else:
        rows = np.empty(n, [("d", "<i4"), ("x", vectors.dtype, (d,))])
        rows["d"], rows["x"] = d, vectors
        file.write(rows.view(np.uint8).data)
