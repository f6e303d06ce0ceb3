"""The index in host memory."""

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._training.model import Model, make_shape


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
        fill_with_centroids(quantizer, model)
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


def fill_with_centroids(flat: faiss.IndexFlat, model: Model) -> None:
    """Fills an empty quantizer in place, as `add` would take a second copy."""
    flat.codes.resize(model.shape.nlist * flat.code_size)
    flat.ntotal = model.shape.nlist
    model.native.input_centroids(address_of(flat.get_xb()))
