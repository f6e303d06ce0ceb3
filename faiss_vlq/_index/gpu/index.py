"""The index on a GPU."""

from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.gpu import quantizers
from faiss_vlq._index.gpu.devices import require_device, stream_source, usable_resources
from faiss_vlq._index.settings import whole_number
from faiss_vlq._index.wrapped import as_vlq


class GpuIndexIVFVLQ(VlqIndex):
    """A copy of an IndexIVFVLQ, trained or not, that encodes, stores and searches on one GPU.

    It works on the default stream of `res`, which is Faiss's GPU resources, or on a stream of its
    own if that is None. Vectors and results are in host memory, and so are the stored ids.
    """

    __module__ = "faiss_vlq"

    def __init__(self, res: Any, index: faiss.Index, device: int = 0) -> None:
        source = _bare(index)
        self._place(res, source, device)
        self._copy_from(source)

    def _place(self, res: Any, like: VlqIndex, device: int) -> None:
        """The constructor of an index that has the shape and quantizer of `like`, and no model."""
        device, res = require_device(device), usable_resources(res)
        streams = None if res is None else stream_source(res, device)
        quantizer = quantizers.for_gpu(like.quantizer, res, device)

        def derive(shell: int, shape: _native.Shape) -> None:
            _native.GpuIndexIVFVLQ.derive(shell, shape, device, id(streams) if streams else 0)

        self._build(quantizer, like._core.shape, derive)
        quantizers.hand_over(quantizer, self)
        _copy_training_options(like, self)

    @property
    def _core(self) -> "_native.GpuIndexIVFVLQ":
        return _native.GpuIndexIVFVLQ.find(address_of(self))

    @property
    def device(self) -> int:
        """The number of its GPU."""
        return self._core.device()

    @property
    def temp_memory(self) -> int:
        """The bytes of device memory that a call works in. Larger batches go a tile at a time."""
        return self._core.temp_memory()

    @temp_memory.setter
    def temp_memory(self, value: int) -> None:
        self._core.set_temp_memory(whole_number("temp_memory", value, 0))

    def copyFrom(self, index: faiss.Index) -> None:
        """Takes the tables, vectors, settings and quantizer of an index of the same shape."""
        _copy(_bare(index), self)

    def copyTo(self, index: faiss.Index) -> None:
        """Gives its tables, vectors, settings and quantizer to an index of the same shape."""
        _copy(self, _bare(index))


def shards_of(index: VlqIndex, places: list[tuple[Any, int]], kind: int) -> list[GpuIndexIVFVLQ]:
    """One for each pair of resources and device. `kind` is Faiss's shard_type."""
    shards = [object.__new__(GpuIndexIVFVLQ) for _ in places]
    with index._reading():
        for number, (shard, (res, device)) in enumerate(zip(shards, places, strict=True)):
            shard._place(res, index, device)
            shard._core.become_shard(index._core, shards[0]._core, kind, number, len(shards))
            # A shard's ids are those of the whole index, and so do not count up from 0.
            shard.renumber_ids = False
            if shard._direct_map_type == faiss.DirectMap.Array:
                shard.set_direct_map_type(faiss.DirectMap.Hashtable)
    return shards


def copy_on_cpu(index: VlqIndex) -> IndexIVFVLQ:
    quantizer = quantizers.on_cpu(index.quantizer)
    copy = IndexIVFVLQ(
        quantizer,
        index.d,
        index.nlist,
        index.nedge,
        index.m,
        index.nbits,
        index.metric_type,
        index.sq_bits,
    )
    quantizers.hand_over(quantizer, copy)
    copy._copy_from(index)
    _copy_training_options(index, copy)
    return copy


def _bare(index: faiss.Index) -> VlqIndex:
    if (found := as_vlq(index)) is None:
        raise TypeError(
            f"the index must be an IndexIVFVLQ, not {type(index).__name__}; "
            "faiss.index_cpu_to_gpu and index_gpu_to_cpu take one inside wrappers"
        )
    return found


def _copy(source: VlqIndex, target: VlqIndex) -> None:
    quantizer = quantizers.refilled(target.quantizer, source.quantizer)
    target._copy_from(source)
    quantizers.hand_over(quantizer, target)
    _copy_training_options(source, target)


def _copy_training_options(source: VlqIndex, target: VlqIndex) -> None:
    target.cp, target.verbose = source.cp, source.verbose
    target.quantizer_trains_alone = source.quantizer_trains_alone
