"""HDF5 files, as ann-benchmarks writes them: `train`, `test`, `neighbors` and `distances`."""

import os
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
    name = (request.column or request.dataset or "train").lstrip("/")
    wanted = [name, *request.previous.vector, *filter(None, [request.id_column])]
    arrays = {}
    for key, dataset in _datasets(root, wanted).items():
        # h5py's objects are strings, and no pickles.
        arrays[key] = Array(
            dataset.shape or (), np.dtype("U") if dataset.dtype == "O" else dataset.dtype
        )

    def load(name: str) -> Any:
        dataset = root[name]
        if dataset.is_virtual:
            _check_sources(file, name, dataset)
        elif dataset.dtype != "O" and dataset.file == root:  # a link may lead to another file
            offset = dataset.id.get_offset()
            if offset is not None and dataset.id.get_storage_size() == dataset.nbytes:
                return map_array(file.location, dataset.dtype, dataset.shape, offset)
        return dataset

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


def _datasets(root: Any, wanted: list[str]) -> dict[str, Any]:
    """Each dataset under one name, its own before a link's, and under every name that is wanted."""
    found: dict[str, Any] = {}
    seen = {root.id}
    groups = [("", root)]

    def note(name: str, item: Any) -> None:
        if item is None or item.id in seen:
            return
        seen.add(item.id)
        if hasattr(item, "shape"):
            found[name] = item
        elif hasattr(item, "keys"):
            groups.append((f"{name}/", item))

    root.visititems(note)  # which follows no soft or external link
    while groups:
        prefix, group = groups.pop(0)
        for key in group:
            note(prefix + key, _follow(group, key))
    for name in wanted:
        item = _follow(root, name)
        if hasattr(item, "shape"):
            found[name] = item
        elif item is None and name in list(root):
            raise ValueError(f"{name!r} is a link to a dataset or a file that is missing")
    return found


def _follow(group: Any, name: str) -> Any:
    try:
        return group[name]
    except (
        KeyError,
        RuntimeError,
        OSError,
    ):  # missing, or a link that is broken or leads in a circle
        return None


def _check_sources(file: VectorFile, name: str, dataset: Any) -> None:
    """HDF5 reads zeros where a virtual dataset's file is missing."""
    folders = [Path(dataset.file.filename).parent, Path()]
    folders += map(Path, os.environ.get("HDF5_VDS_PREFIX", "").split(":"))
    for source in dataset.virtual_sources():
        path = Path(source.file_name)
        places = [folder / part for folder in folders for part in (path, path.name)]
        is_pattern = "%b" in source.file_name
        if source.file_name != "." and not is_pattern and not any(map(Path.is_file, places)):
            raise ValueError(f"{file}: {name!r} takes its rows from {path}, which is missing")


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
