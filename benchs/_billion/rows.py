"""Where the vectors come from: view-sift's endless stream, or a data set's files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from _datasets.view_sift import Views
from numpy.typing import NDArray

from faiss_vlq._benchmark import load_dataset
from faiss_vlq._vector_files import Source

BATCH = 65536  # rows at least, but for the last batch


class Rows(Protocol):
    def name(self) -> str: ...
    def base(self, rows: range) -> Iterator[NDArray[Any]]: ...
    def learn(self, count: int) -> NDArray[Any]: ...
    def queries(self, count: int) -> NDArray[Any]: ...


class ViewRows(Views):
    def name(self) -> str:
        return "view-sift"

    def base(self, rows: range) -> Iterator[NDArray[Any]]:
        views = []
        for x in super().base(rows):
            views.append(x)
            if sum(map(len, views)) >= BATCH:
                yield np.concatenate(views)
                views = []
        if views:
            yield np.concatenate(views)


class FileRows:
    """The first `size` base vectors of a folder. It holds no file open, so it can be pickled."""

    def __init__(self, folder: Path, size: int) -> None:
        self._folder, self._size = folder, size
        if (count := len(load_dataset(folder).base)) < size:
            raise ValueError(f"{folder} has {count:,} base vectors; give a --size of at most that")

    def name(self) -> str:
        return f"{self._folder.resolve().name} {self._base().fingerprint()}"

    def base(self, rows: range) -> Iterator[NDArray[Any]]:
        return (x for _, x in self._base().batches(rows))

    def learn(self, count: int) -> NDArray[Any]:
        learn = load_dataset(self._folder).learn
        return (self._base() if learn is None else Source(learn)).sample(count)

    def queries(self, count: int) -> NDArray[Any]:
        return load_dataset(self._folder).query[:count]

    def _base(self) -> Source:
        return Source(load_dataset(self._folder).base[: self._size])
