"""safetensors files. The library checks one; it is then mapped, as NumPy has no bfloat16."""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq._vector_files.columns import Request
from faiss_vlq._vector_files.file import VectorFile
from faiss_vlq._vector_files.mapping import map_array, release_pages
from faiss_vlq._vector_files.named_arrays import Array, table_of
from faiss_vlq._vector_files.table import Table

_TYPES = {"BF16": "<u2", "BOOL": "?"} | {
    f"{kind}{8 * size}": f"<{kind.lower()}{size}"
    for kind in "FIU"
    for size in (1, 2, 4, 8)
    if (kind, size) != ("F", 1)
}


def open_safetensors(file: VectorFile, request: Request) -> Table:
    library = file.needs("safetensors", "safetensors")
    with file.blamed(library.SafetensorError), library.safe_open(file.location, "numpy"):
        pass
    with file.open() as stream:
        tensors = json.loads(stream.read(int.from_bytes(stream.read(8), "little")))
        start = stream.tell()
    tensors.pop("__metadata__", None)

    def load(name: str) -> Any:
        kind, shape, (offset, _) = (
            tensors[name][key] for key in ("dtype", "shape", "data_offsets")
        )
        if kind not in _TYPES:
            raise ValueError(f"{file}: {name!r} is of type {kind}; save it with 16 bits or more")
        array = map_array(file.location, _TYPES[kind], tuple(shape), start + offset)
        return _Bfloat16(array) if kind == "BF16" else array

    arrays = {
        name: Array(
            tuple(tensor["shape"]),
            np.dtype("f4" if tensor["dtype"] == "BF16" else _TYPES.get(tensor["dtype"], "f4")),
        )
        for name, tensor in tensors.items()
    }
    return table_of(arrays, load, request)


class _Bfloat16:
    """Each value is the upper half of a float32."""

    dtype = np.dtype(np.float32)

    def __init__(self, halves: NDArray[np.uint16]) -> None:
        self._halves, self.shape = halves, halves.shape

    def __getitem__(self, rows: slice) -> NDArray[np.float32]:
        wide = np.array(self._halves[rows], np.uint32)
        release_pages(self._halves)
        wide <<= 16
        return wide.view(np.float32)
