"""NumPy's archives of arrays. The one that is taken is loaded whole."""

import zipfile
from typing import Any

from numpy.lib import format as npy_format

from faiss_vlq._vector_files.binary import npy_header
from faiss_vlq._vector_files.columns import Request
from faiss_vlq._vector_files.file import VectorFile
from faiss_vlq._vector_files.named_arrays import Array, table_of
from faiss_vlq._vector_files.table import Table

_DAMAGE = (zipfile.BadZipFile, NotImplementedError)


def open_npz(file: VectorFile, request: Request) -> Table:
    arrays = {}
    with file.blamed(*_DAMAGE), zipfile.ZipFile(file.location) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = npy_header(stream)
                arrays[member.removesuffix(".npy")] = Array(shape, dtype)

    def load(name: str) -> Any:
        with (
            file.blamed(*_DAMAGE),
            zipfile.ZipFile(file.location) as archive,
            archive.open(f"{name}.npy") as stream,
        ):
            return npy_format.read_array(stream, allow_pickle=False)

    return table_of(arrays, load, request)
