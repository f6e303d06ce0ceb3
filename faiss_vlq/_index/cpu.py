"""The index in host memory."""

from typing import NamedTuple

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq import _native
from faiss_vlq._arrays import address, checked, view
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._training.model import Model, make_shape
from faiss_vlq._training.space import input_centroids

OVERREAD = 32  # vlq::kOverread


class Cell(NamedTuple):
    """A cell as it lies in memory; see CellView in core/store/regions.h."""

    offsets: NDArray[np.uint64]  # (nedge + 1,)
    summaries: NDArray[np.uint32]  # (nedge,)
    id_bytes: int
    data: NDArray[np.uint8]


class IndexIVFVLQ(VlqIndex):
    """An IVF index whose cells are split along lines to `nedge` neighbouring centroids.

    Each vector is stored as a point on one of those lines, plus a PQ code of `m` times `nbits`
    bits for what remains, and a second code of `sq_bits` a dimension for what that leaves.

    An empty `quantizer` is filled by train; one that already holds `nlist`
    centroids is used as it is, and never changed.
    """

    __module__ = "faiss_vlq"

    def __init__(
        self,
        quantizer: faiss.Index,
        d: int,
        nlist: int,
        nedge: int,
        m: int,
        nbits: int = 8,
        metric: int = faiss.METRIC_L2,
        sq_bits: int = 0,
    ) -> None:
        shape = make_shape(d, nlist, nedge, m, nbits, metric, sq_bits)
        self._build(quantizer, shape, _native.IndexIVFVLQ.derive)

    @classmethod
    def _from_model(cls, model: Model) -> "IndexIVFVLQ":
        """A trained, empty index with a flat quantizer of its own."""
        shape = model.shape
        quantizer = faiss.IndexFlat(shape.d, shape.metric)
        quantizer.add(input_centroids(model.tables))
        index = cls._around(quantizer, shape)
        index._set_model(model)
        return index

    @classmethod
    def _around(cls, quantizer: faiss.Index, shape: _native.Shape) -> "IndexIVFVLQ":
        """An untrained index that takes over the quantizer."""
        sizes = shape.d, shape.nlist, shape.nedge, shape.m, shape.nbits
        index = cls(quantizer, *sizes, shape.metric, shape.sq_bits)
        quantizer.this.disown()
        index.own_fields = True
        return index

    @property
    def _core(self) -> _native.IndexIVFVLQ:
        return _native.IndexIVFVLQ.find(address_of(self))

    @property
    def _record_bytes(self) -> int:
        """The bytes of a stored vector, without its id."""
        return self._core.record_bytes() + self._core.shape.second_bytes()

    def _cell(self, number: int) -> Cell:
        """Views of the index's own memory, which hold until `_reading()` ends."""
        core = self._core
        image, nedge = core.cell(number), core.shape.nedge
        size = image.size * (self._record_bytes + image.id_bytes)
        return Cell(
            view(image.offsets, np.uint64, (nedge + 1,), self),
            view(image.summaries, np.uint32, (nedge,), self),
            image.id_bytes,
            view(image.data, np.uint8, (size,), self),
        )

    def _load_cell(self, number: int, cell: Cell, mapped: bool = False) -> None:
        """Copies a cell in. If `mapped`, uses its data in place, and needs OVERREAD more bytes."""
        core = self._core
        offsets = checked("offsets", cell.offsets, np.uint64, core.shape.nedge + 1)
        summaries = checked("summaries", cell.summaries, np.uint32, core.shape.nedge)
        data = checked("data", cell.data, np.uint8, None)
        size = int(offsets[-1])
        needed = size * (self._record_bytes + cell.id_bytes) + (OVERREAD if mapped else 0)
        if len(data) < needed:
            raise ArgumentError(f"cell {number} has {len(data)} bytes, but needs {needed}")
        image = _native.CellImage()
        image.offsets, image.summaries = address(offsets), address(summaries)
        image.data, image.size, image.id_bytes = address(data), size, int(cell.id_bytes)
        arrays = (offsets, summaries, data)
        core.load_cell(number, image, id(arrays) if mapped else 0)

    def _finish_loading(self, direct_map_type: int, read_only: bool) -> None:
        """The direct map is built when it is first needed."""
        self._core.finish_loading(direct_map_type, read_only)
