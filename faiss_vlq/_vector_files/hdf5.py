"""HDF5 files, as ann-benchmarks writes them: `train`, `test`, `neighbors` and `distances`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from faiss_vlq._vector_files.columns import ColumnNames, Request
from faiss_vlq._vector_files.file import VectorFile, format_of
from faiss_vlq._vector_files.mapping import map_array
from faiss_vlq._vector_files.named_arrays import Array, table_of
from faiss_vlq._vector_files.table import Table

HDF5_SUFFIXES = (".hdf5", ".h5")


def open_hdf5(file: VectorFile, request: Request) -> Table:
    """Its rows are a mapped array or, if the data is chunked or compressed, the h5py dataset."""
    root = _open(file)
    arrays: dict[str, Array] = {}

    def note(name: str, item: Any) -> None:
        if hasattr(item, "shape"):  # h5py's objects are strings, and no pickles
            arrays[name] = Array(
                item.shape or (), np.dtype("U") if item.dtype == "O" else item.dtype
            )

    def load(name: str) -> Any:
        dataset = root[name]
        offset = None if dataset.dtype == "O" else dataset.id.get_offset()
        if offset is not None and dataset.id.get_storage_size() == dataset.nbytes:
            return map_array(file.location, dataset.dtype, dataset.shape, offset)
        return dataset

    root.visititems(note)
    name = (request.column or request.dataset or "train").lstrip("/")
    if name not in arrays and name not in ("train", "test"):
        raise ValueError(f"it has no dataset {name!r}; it holds {', '.join(arrays) or 'none'}")
    if name in arrays:
        request = replace(request, column=name)
    elif request.column is None and "train" in arrays and len(arrays) > 1:
        raise ValueError(f"it has no dataset 'test'; pass --column with one of {', '.join(arrays)}")
    table = table_of(arrays, load, request)
    if request.column == "train" and request.id_column is None:
        table.columns = (
            ColumnNames()
        )  # the convention finds it again, and the queries are not these
    return table


def declared_metric(path: Path) -> str | None:
    """The metric that an ann-benchmarks file says its vectors are compared by."""
    if format_of(path) not in HDF5_SUFFIXES or not path.is_file():
        return None
    file = VectorFile(path)
    file.unpack()
    with _open(file) as root:
        distance = root.attrs.get("distance", "")
    name = distance.decode() if isinstance(distance, bytes) else str(distance)
    metrics = {"euclidean": "l2", "angular": "cosine", "cosine": "cosine", "dot": "ip", "ip": "ip"}
    return metrics.get(name.lower())


def _open(file: VectorFile) -> Any:
    h5py = file.needs("h5py", "hdf5")
    try:
        return h5py.File(file.location if file.location == file.path else file.open(), "r")
    except OSError as error:
        raise ValueError(f"{file}: it is truncated, damaged or not HDF5 ({error})") from None
