"""Opens a vector file by its extension."""

import os
import stat
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from faiss_vlq._vector_files.binary import BIN_TYPES, VECS_TYPES, map_bin, map_npy, map_vecs
from faiss_vlq._vector_files.hdf5 import HDF5_SUFFIXES, open_dataset
from faiss_vlq._vector_files.text import TEXT_SUFFIXES, read_text

StrPath = str | os.PathLike[str]

SUFFIXES = (*VECS_TYPES, *BIN_TYPES, ".npy", *HDF5_SUFFIXES, *TEXT_SUFFIXES)

# What a file is when a download or an export went wrong.
_MISTAKES = {
    b"\x1f\x8b\x08": "it is compressed with gzip; decompress it first",
    b"PK\x03\x04": "it is a zip archive, as .npz and .xlsx are; extract or export the vectors",
    b"version https://git-lfs": "it is a Git LFS pointer; run git lfs pull to get the data",
    b"<!DOCTYPE": "it is a web page; download the data again",
}


def read_vectors(path: StrPath, dataset: str | None = None) -> NDArray[Any]:
    """The vectors of a file, one a row.

    The extension gives the format: .fvecs, .bvecs, .ivecs, .fbin, .u8bin, .i8bin, .ibin, .npy,
    .hdf5, .h5, .csv, .tsv or .txt. A binary file is mapped read-only and keeps its own type of
    value; text is loaded as float32. `dataset` picks one from an HDF5 file, by default "train"
    or the only one, and means nothing to the other formats.

    Raises ValueError, naming the place, if the file is truncated, ragged or ambiguous.
    """
    rows, _ = open_rows(Path(path), dataset)
    return rows if isinstance(rows, np.ndarray) else np.asarray(rows)


def read_neighbours(path: StrPath) -> NDArray[np.int64]:
    """A table of ids, such as ground truth."""
    rows = np.asarray(open_rows(Path(path), "neighbors", np.float64)[0])
    wrong = np.argwhere(~np.isfinite(rows) | (rows != np.floor(rows)))
    if len(wrong):
        row, column = wrong[0]
        raise ValueError(f"{path}: row {row:,} holds {rows[row, column]}, which is not an id")
    return rows.astype(np.int64)


def open_rows(
    path: Path, dataset: str | None, text_type: DTypeLike = np.float32
) -> tuple[Any, NDArray[np.int32] | None]:
    """Something to slice rows from and, where each row declares it, their dimensions."""
    _check_file(path)
    suffix = path.suffix.lower()
    if suffix in VECS_TYPES:
        return map_vecs(path)
    if suffix in BIN_TYPES:
        return map_bin(path), None
    if suffix == ".npy":
        return map_npy(path), None
    if suffix in HDF5_SUFFIXES:
        return open_dataset(path, dataset), None
    if suffix in TEXT_SUFFIXES:
        return read_text(path, text_type), None
    raise ValueError(
        f"{path}: the extension must tell the format, and {path.suffix!r} does not; "
        f"use one of {' '.join(SUFFIXES)}"
    )


def _check_file(path: Path) -> None:
    mode = path.stat().st_mode
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise ValueError(f"{path}: it is {kind}; give a file of vectors")
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise ValueError(f"{path}: the file is empty")
    if path.suffix.lower() not in BIN_TYPES:  # those start with a count, which can be any bytes
        for magic, mistake in _MISTAKES.items():
            if start.startswith(magic):
                raise ValueError(f"{path}: {mistake}")
