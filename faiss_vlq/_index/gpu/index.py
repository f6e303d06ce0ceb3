"""The index on a GPU."""

import ctypes
import functools
from typing import Any, NamedTuple

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._arrays import address, checked
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.gpu import quantizers, resources
from faiss_vlq._index.gpu.config import INDICES_IVF, GpuIndexIVFVLQConfig, config_from
from faiss_vlq._index.gpu.training import SharedTraining
from faiss_vlq._index.settings import whole_number
from faiss_vlq._index.wrapped import as_vlq
from faiss_vlq._training.model import Model, Tables
from faiss_vlq._training.rows import Bytes, Floats, Ints


class _Home(NamedTuple):
    """What the native index keeps for its proxies, which hold no state."""

    config: GpuIndexIVFVLQConfig
    resources: Any  # what the getResources of `res` gave, or None
    training: SharedTraining


class GpuIndexIVFVLQ(VlqIndex):
    """A copy of an IndexIVFVLQ, trained or not, that encodes, stores and searches on one GPU.

    It works on the default stream of `res`, which is Faiss's GPU resources, and in their scratch
    memory. If `res` is None it has its own. The third argument is a GpuIndexIVFVLQConfig, or the
    number of a device. Vectors and results may lie in host or device memory.
    """

    __module__ = "faiss_vlq"

    def __init__(
        self,
        res: Any,
        index: faiss.Index,
        device: int | GpuIndexIVFVLQConfig = 0,
        *,
        config: GpuIndexIVFVLQConfig | None = None,
    ) -> None:
        source = _with_ids(_bare(index))
        self._place(res, source, config_from(device, config), SharedTraining())
        self._copy_from(source)

    def _place(
        self, res: Any, like: VlqIndex, config: GpuIndexIVFVLQConfig, training: SharedTraining
    ) -> None:
        """The constructor of an index that has the shape and quantizer of `like`, and no model."""
        _native.require_kernels(config.device)
        home = _Home(config, resources.shared(res), training)
        options = _native.GpuOptions()
        options.device, options.indices = config.device, config.indicesOptions
        options.half_tables, options.owner = config.useFloat16LookupTables, id(home)
        options.resources = resources.native_address(home.resources)
        streams = resources.stream_source(home.resources, config.device)
        if home.resources is not None and not options.resources:
            options.stream_source = id(streams)
        quantizer = quantizers.for_gpu(like.quantizer, res, config.device)
        self._build(quantizer, like._core.shape, options.derive)
        quantizers.hand_over(quantizer, self)
        _copy_training_options(like, self)

    @property
    def _core(self) -> "_native.GpuIndexIVFVLQ":
        return _native.GpuIndexIVFVLQ.find(address_of(self))

    @property
    def _home(self) -> _Home:
        home: _Home = ctypes.cast(self._core.owner(), ctypes.py_object).value
        return home

    @property
    def device(self) -> int:
        """The number of its GPU."""
        return self._home.config.device

    @property
    def temp_memory(self) -> int:
        """The bytes of device memory that a call works in. Larger batches go a tile at a time."""
        return self._core.temp_memory()

    @temp_memory.setter
    def temp_memory(self, value: int) -> None:
        self._core.set_temp_memory(whole_number("temp_memory", value, 0))

    def _train_tables(self, x: Floats, **options: Any) -> Tables:
        train = functools.partial(super()._train_tables, x, encode=self._encode_under, **options)
        return self._home.training.tables(train, x, self.cp, options)

    def _encode_under(self, model: Model, x: Floats, cells: Ints, beam: int) -> Bytes:
        x = checked("x", x, np.float32, None, model.shape.d)
        cells = checked("cells", cells, np.int64, len(x))
        codes = np.empty((len(x), model.shape.code_size()), np.uint8)
        self._core.encode_under(
            model.native, len(x), address(x), address(cells), beam, address(codes)
        )
        return codes

    def getDevice(self) -> int:
        return self.device

    def getResources(self) -> Any:
        """Those of `res`. If it was None, an object that gets and sets the index's stream."""
        shared = self._home.resources
        return resources.OwnStream(self) if shared is None else shared

    def reserveMemory(self, numVecs: int) -> None:
        """Sets device memory aside for this many vectors in all; if untrained, once it is."""
        self._core.reserve(whole_number("numVecs", numVecs, 0))

    def reclaimMemory(self) -> int:
        """Frees the device memory that holds no vector or table, and returns its bytes."""
        return self._core.reclaim()

    def getNumLists(self) -> int:
        return int(self.nlist)

    def getListLength(self, listId: int) -> int:
        return int(self.invlists.list_size(whole_number("listId", listId, 0, self.nlist - 1)))

    def getListIndices(self, listId: int) -> faiss.Int64Vector:
        """A cell's ids, in the order of its codes. faiss.vector_to_array converts them."""
        return self._list(listId, "ids", 1, faiss.Int64Vector())

    def getListVectorData(self, listId: int, gpuFormat: bool = False) -> faiss.UInt8Vector:
        """A cell's codes, of code_size bytes each."""
        if gpuFormat:
            raise ArgumentError(
                "gpuFormat is not supported by a VLQ index, whose cells share blocks of device "
                "memory; leave it False"
            )
        return self._list(listId, "codes", self.code_size, faiss.UInt8Vector())

    def _list(self, cell: int, part: str, width: int, vector: Any) -> Any:
        with self._reading():
            if size := self.getListLength(cell) * width:
                pointer = getattr(self.invlists, f"get_{part}")(int(cell))
                faiss.copy_array_to_vector(np.asarray(faiss.rev_swig_ptr(pointer, size)), vector)
                getattr(self.invlists, f"release_{part}")(int(cell), pointer)
        return vector

    def copyFrom(self, index: faiss.Index) -> None:
        """Takes the tables, vectors, settings and quantizer of an index of the same shape."""
        _copy(_bare(index), self)

    def copyTo(self, index: faiss.Index) -> None:
        """Gives its tables, vectors, settings and quantizer to an index of the same shape."""
        _copy(self, _bare(index))


Places = list[tuple[Any, GpuIndexIVFVLQConfig]]  # each with its resources


def replicas_of(index: VlqIndex, places: Places) -> list[GpuIndexIVFVLQ]:
    with index._reading():
        replicas = _empty_copies(index, places)
        for replica in replicas:
            replica._copy_from(index)
    return replicas


def shards_of(index: VlqIndex, places: Places, kind: int) -> list[GpuIndexIVFVLQ]:
    """`kind` is Faiss's shard_type."""
    with index._reading():
        shards = _empty_copies(index, places)
        for number, shard in enumerate(shards):
            shard._core.become_shard(index._core, shards[0]._core, kind, number, len(shards))
            # A shard's ids are those of the whole index, and so do not count up from 0.
            shard.renumber_ids = False
            if shard._direct_map_type == faiss.DirectMap.Array:
                shard.set_direct_map_type(faiss.DirectMap.Hashtable)
    return shards


def copy_on_cpu(index: VlqIndex) -> IndexIVFVLQ:
    _with_ids(index)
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


def _empty_copies(index: VlqIndex, places: Places) -> list[GpuIndexIVFVLQ]:
    copies, training = [object.__new__(GpuIndexIVFVLQ) for _ in places], SharedTraining(len(places))
    for copy, (res, config) in zip(copies, places, strict=True):
        copy._place(res, _with_ids(index), config, training)
    return copies


def _bare(index: faiss.Index) -> VlqIndex:
    if (found := as_vlq(index)) is None:
        raise TypeError(
            f"the index must be an IndexIVFVLQ, not {type(index).__name__}; "
            "faiss.index_cpu_to_gpu and index_gpu_to_cpu take one inside wrappers"
        )
    return found


def _with_ids(index: VlqIndex) -> VlqIndex:
    on_gpu = isinstance(index, GpuIndexIVFVLQ)
    if on_gpu and index._home.config.indicesOptions == INDICES_IVF and index.ntotal:
        raise RuntimeError("the index cannot be copied, as under INDICES_IVF it has kept no ids")
    return index


def _copy(source: VlqIndex, target: VlqIndex) -> None:
    _with_ids(source)
    quantizer = quantizers.refilled(target.quantizer, source.quantizer)
    target._copy_from(source)
    quantizers.hand_over(quantizer, target)
    _copy_training_options(source, target)


def _copy_training_options(source: VlqIndex, target: VlqIndex) -> None:
    target.cp, target.verbose = source.cp, source.verbose
    target.quantizer_trains_alone = source.quantizer_trains_alone
