"""Finds where Faiss keeps the fields that the extension reads, and connects the two."""

import ctypes
import struct
from typing import Any

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._faiss import loaded
from faiss_vlq._faiss.loaded import address_of

SUPPORTED = "faiss-cpu or faiss-gpu 1.14.2 to 1.16 from PyPI, faiss-cpu 1.10 from conda-forge"

# Two values for each format of `struct`, which differ in as many bytes as they can.
_MARKS: dict[str, tuple[Any, Any]] = {
    "?": (False, True),
    "i": (0x12345678, 0x23456789),
    "q": (0x123456789ABCDEF0, 0x23456789ABCDEF01),
    "f": (1 / 3, -1e9 / 7),
    "d": (1 / 3, -1e9 / 7),
}

_WORD = struct.calcsize("P")

_offsets: dict[str, int] = {}


def connect() -> None:
    """Raises ImportError unless all that the extension assumes of Faiss is so."""
    try:
        _native.open_faiss(loaded.extension.__file__)
        _probe()
        _probe_wrappers()
        _native.bind()
    except (AttributeError, OverflowError, RuntimeError, TypeError) as cause:
        raise ImportError(
            f"faiss-vlq does not recognise the binary interface of Faiss {faiss.__version__}: "
            f"{cause}. Install {SUPPORTED}, or a newer faiss-vlq."
        ) from cause


def index_at(address: int) -> faiss.Index:
    """A proxy for the index at an address. SWIG makes one only for a pointer that it has read."""
    holder = loaded.extension.new_IndexIVFFlat()
    ctypes.c_void_p.from_address(int(holder) + _offsets["IndexIVF.quantizer"]).value = address
    return faiss.downcast_index(loaded.extension.Level1Quantizer_quantizer_get(holder))


def _probe() -> None:
    quantizer = faiss.IndexFlatL2(1)
    index = faiss.IndexIVFFlat(quantizer, 1, 1)
    _scalars(index, "IndexIVF", d="i", ntotal="q", is_trained="?", metric_type="i")
    _scalars(index, "IndexIVF", nprobe="q", max_codes="q", parallel_mode="i")
    _pointers(index, "IndexIVF", "quantizer", "invlists")
    _members(index, "IndexIVF", "direct_map")
    direct_map = faiss.DirectMap()
    _scalars(direct_map, "DirectMap", type="i")
    _members(direct_map, "DirectMap", "array")
    _hashtable(direct_map)
    _scalars(faiss.ArrayInvertedLists(1, 1), "ArrayInvertedLists", nlist="q", code_size="q")

    selector = faiss.IDSelectorArray(np.zeros(1, np.int64))
    _scalars(selector, "IDSelectorArray", n="q")
    _pointers(selector, "IDSelectorArray", "ids")
    _device_selectors()
    plain = faiss.SearchParameters(sel=selector)
    _pointers(plain, "SearchParameters", "sel")
    params = faiss.SearchParametersIVF(quantizer_params=plain)
    _scalars(params, "SearchParametersIVF", nprobe="q", max_codes="q")
    if hasattr(params, "ensure_topk_full"):
        _scalars(params, "SearchParametersIVF", ensure_topk_full="?")
    _pointers(params, "SearchParametersIVF", "quantizer_params")
    outer = faiss.SearchParametersPreTransform(index_params=plain)
    _pointers(outer, "SearchParametersPreTransform", "index_params")
    outer = faiss.IndexRefineSearchParameters(base_index_params=plain)
    _pointers(outer, "IndexRefineSearchParameters", "base_index_params")
    _scalars(outer, "IndexRefineSearchParameters", k_factor="f")

    result = faiss.RangeSearchResult(1)
    result.do_allocation()
    _scalars(result, "RangeSearchResult", nq="q")
    _pointers(result, "RangeSearchResult", "lims", "labels", "distances")
    stats = faiss.IndexIVFStats()
    _scalars(stats, "IndexIVFStats", nq="q", nlist="q", ndis="q")
    _scalars(stats, "IndexIVFStats", quantization_time="d", search_time="d")


def _probe_wrappers() -> None:
    flat, other = faiss.IndexFlatL2(1), faiss.IndexFlatL2(1)
    ivf = faiss.IndexIVFFlat(other, 1, 1)
    _pointers(faiss.IndexPreTransform(flat), "IndexPreTransform", "index")
    _pointers(faiss.IndexRefine(flat, other), "IndexRefine", "base_index", "refine_index")
    _scalars(faiss.IndexRefine(flat, other), "IndexRefine", k_factor="f")
    _flat_vectors()
    _pointers(faiss.IndexRowwiseMinMax(flat), "IndexRowwiseMinMax", "index")
    pair = faiss.IndexIVFIndependentQuantizer(flat, ivf, None)
    _pointers(pair, "IndexIVFIndependentQuantizer", "quantizer", "index_ivf")
    shards = faiss.IndexShardsIVF(flat, 1, False)
    _pointers(shards, "IndexShardsIVF", "quantizer")
    _scalars(shards, "IndexShards", successive_ids="?")

    # Its parts are a protected vector of pairs of pointers, with room for just the first pair.
    shards = faiss.IndexShards(1, False)
    shards.add_shard(flat)
    words = np.frombuffer(_memory(shards), np.uintp)
    (starts,) = np.nonzero((words[1:-1] - words[:-2] == 2 * _WORD) & (words[1:-1] == words[2:]))
    first = ctypes.c_void_p.from_address(int(words[starts[0]])).value if len(starts) else None
    if first != address_of(flat):
        raise RuntimeError("the parts of an IndexShards are not a plain vector")
    _native.set_field("ThreadedIndex.parts", int(starts[0]) * _WORD, 0)

    id_map = faiss.IndexIDMap(flat)
    _pointers(id_map, "IndexIDMap", "index")
    vector, size = [], []
    for count in (3, 2):
        id_map.id_map.resize(count)
        start = int(id_map.id_map.data())
        vector.append((_memory(id_map), struct.pack("PP", start, start + 8 * count)))
        size.append((_memory(id_map), struct.pack("PN", start, count)))
    _native.set_field("IndexIDMap.ids", _find("IndexIDMap.id_map", _WORD, *vector), 0)
    if type(id_map.id_map).__name__.startswith("MaybeOwned"):  # a vector, then its start and size
        _native.set_field("IndexIDMap.size", _find("IndexIDMap.id_map", _WORD, *size) + _WORD, 0)
    _reverse_map()


def _reverse_map() -> None:
    id_map, memories = faiss.IndexIDMap2(faiss.IndexFlatL2(1)), {}
    for size in (1, 2):
        id_map.add_with_ids(np.zeros((1, 1), np.float32), np.array([size]))
        memories[size] = _memory(id_map)
    _hashed("IndexIDMap2.rev_map", memories)


def _device_selectors() -> None:
    """Those that the GPU index applies by itself."""
    span, bitmap = faiss.IDSelectorRange(0, 1), faiss.IDSelectorBitmap(np.zeros(1, np.uint8))
    _scalars(span, "IDSelectorRange", imin="q", imax="q")
    _scalars(bitmap, "IDSelectorBitmap", n="q")
    _pointers(bitmap, "IDSelectorBitmap", "bitmap")
    _pointers(faiss.IDSelectorNot(span), "IDSelectorNot", "sel")
    batches = {size: faiss.IDSelectorBatch(np.arange(size)) for size in (1, 2)}
    _hashed("IDSelectorBatch.set", {size: _memory(batch) for size, batch in batches.items()})


def _flat_vectors() -> None:
    """A plain vector, or one that may be mapped, whose start is followed by its size."""
    flat, sightings = faiss.IndexFlatL2(1), []
    for size in (12, 8):
        flat.codes.resize(size)
        start = int(flat.codes.data())
        end = size if type(flat.codes).__name__.startswith("MaybeOwned") else start + size
        sightings.append((_memory(flat), struct.pack("PP", start, end)))
    _native.set_field("IndexFlat.vectors", _find("IndexFlat.codes", _WORD, *sightings), _WORD)


def _memory(proxy: Any) -> bytes:
    return ctypes.string_at(address_of(proxy), _native.allocation_size(address_of(proxy)))


def _find(name: str, step: int, *sightings: tuple[bytes, bytes]) -> int:
    """The first offset at which each sighting, an object's memory, holds its value."""
    for offset in range(0, len(sightings[0][0]), step):
        if all(memory.startswith(value, offset) for memory, value in sightings):
            return offset
    raise RuntimeError(f"{name} is not a plain field")


def _record(name: str, size: int, *sightings: tuple[bytes, bytes]) -> None:
    _offsets[name] = _find(name, size, *sightings)
    _native.set_field(name, _offsets[name], size)


def _scalars(proxy: Any, owner: str, **formats: str) -> None:
    for field, code in formats.items():
        original, sightings = getattr(proxy, field), []
        for mark in _MARKS[code]:
            setattr(proxy, field, mark)
            sightings.append((_memory(proxy), struct.pack(code, mark)))
        setattr(proxy, field, original)
        _record(f"{owner}.{field}", struct.calcsize(code), *sightings)


def _pointers(proxy: Any, owner: str, *fields: str) -> None:
    for field in fields:
        value = struct.pack("P", address_of(getattr(proxy, field)))
        _record(f"{owner}.{field}", len(value), (_memory(proxy), value))


def _members(proxy: Any, owner: str, *fields: str) -> None:
    """Fields that are objects themselves, of which SWIG hands out the address."""
    for field in fields:
        offset = address_of(getattr(proxy, field)) - address_of(proxy)
        if not 0 <= offset < len(_memory(proxy)):
            raise RuntimeError(f"{owner}.{field} is not a plain field")
        _native.set_field(f"{owner}.{field}", offset, 0)


def _hashtable(direct_map: faiss.DirectMap) -> None:
    memories = {}
    direct_map.type = faiss.DirectMap.Hashtable
    for size in (1, 2):
        direct_map.add_single_id(size, 0, 0)
        memories[size] = _memory(direct_map)
    _hashed("DirectMap.hashtable", memories)


def _hashed(name: str, memories: dict[int, bytes]) -> None:
    """A hash table, whose address SWIG does not give, from its owner's memory at several sizes.

    In libstdc++, its size and load factor follow its first 3 words.
    """
    sightings = [(memory, struct.pack("Nf", size, 1.0)) for size, memory in memories.items()]
    _native.set_field(name, _find(name, _WORD, *sightings) - 3 * _WORD, 0)
