"""VLQ in faiss.index_factory.

Faiss builds the whole string with an IndexIVFFlat in place of each VLQ index, so all of its
prefixes, suffixes and quantizers work. Each stand-in is then converted where it lies.
"""

import itertools
import re
from typing import Any, NamedTuple

import faiss
from faiss.contrib import factory_tools

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.graphs import check_graphs
from faiss_vlq._faiss.wrapper_parts import CHILDREN
from faiss_vlq._hooks.replace import Native, hook
from faiss_vlq._index.base import VlqIndex, convert
from faiss_vlq._index.wrapped import adopt
from faiss_vlq._training.model import make_shape

_FORM = "IVF<nlist>[_HNSW<M>]_VLQ<nedge>,PQ<m>[x<bits>][fs][np][+SQ<bits>]"
_KEY = re.compile(
    r"(?<![^,(])IVF(?P<nlist>\d+)(?P<unit>[kM]?)(?P<quantizer>_HNSW\d*|_NSG\d+|\([^()]*\))?"
    r"_VLQ(?P<nedge>\d+),PQ(?P<m>\d+)(?:x(?P<bits>\d+))?(?P<fs>fs)?(?:np)?"
    r"(?:\+SQ(?P<sq>\d+))?(?![^,)])",
    re.ASCII,
)
_UNITS = {"": 1, "k": 2**10, "M": 2**20}


class Sizes(NamedTuple):
    nlist: int
    nedge: int
    m: int
    nbits: int
    sq_bits: int


def install() -> None:
    hook("index_factory")(_index_factory)


def sizes_in(key: str) -> Sizes | None:
    """The sizes in a factory string that names a VLQ index and nothing else."""
    return _sizes(match) if (match := _KEY.fullmatch(key)) else None


def factory_string(index: VlqIndex) -> str:
    quantizer = faiss.downcast_index(index.quantizer)
    if isinstance(quantizer, faiss.IndexFlat):
        coarse = ""
    elif isinstance(quantizer, faiss.IndexHNSWFlat):
        coarse = f"_HNSW{factory_tools.get_hnsw_M(quantizer)}"
    else:
        coarse = f"({factory_tools.reverse_index_factory(quantizer)})"
    bits = "x4fs" if index.nbits == 4 else ""
    second = f"+SQ{index.sq_bits}" if index.sq_bits else ""
    return f"IVF{index.nlist}{coarse}_VLQ{index.nedge},PQ{index.m}{bits}{second}"


def _index_factory(native: Native, *args: Any) -> faiss.Index:
    if len(args) < 2 or not isinstance(args[1], str) or "VLQ" not in args[1].upper():
        return native(*args)
    d, key = args[:2]
    metric = args[2] if len(args) > 2 else faiss.METRIC_L2
    if not all(args[3:]):
        raise ArgumentError("own_invlists=False is not supported by a VLQ index")
    check_graphs(key)

    # A stand-in is known by its nlist, a small number that the string does not hold.
    taken = {int(number) for number in re.findall(r"[0-9]+", key)}
    marks = (mark for mark in itertools.count(3, 2) if mark not in taken)
    wanted: dict[int, Sizes] = {}

    def stand_in(match: re.Match[str]) -> str:
        wanted[mark := next(marks)] = _sizes(match)
        return f"IVF{mark}{match['quantizer'] or ''},Flat"

    stock_key = _KEY.sub(stand_in, key)
    advice = f"the form is {_FORM}, as in 'IVF1024_VLQ64,PQ8' or 'OPQ8,IVF1024_VLQ64,PQ8,RFlat'"
    if "VLQ" in stock_key.upper():
        raise ArgumentError(f"could not parse index string {key!r}; {advice}")
    try:
        index = native(d, stock_key, metric)
    except RuntimeError as cause:
        raise ArgumentError(
            f"Faiss could not build what surrounds the VLQ index in {key!r}; {advice} ({cause})"
        ) from None
    _convert(index, wanted)
    if type(index) is not faiss.IndexIVFFlat:
        adopt(index)
        return index
    ours = faiss.downcast_index(index)
    index.this.disown()
    ours.this.acquire()
    ours.referenced_objects = []
    return ours


def _sizes(match: re.Match[str]) -> Sizes:
    m, nbits = int(match["m"]), int(match["bits"] or (4 if match["fs"] else 8))
    if nbits != (4 if match["fs"] else 8):
        raise ArgumentError(
            f"{match[0].rpartition(',')[2]} is not supported; use PQ{m} for 8 bits, or "
            f"PQ{m}x4fs for 4"
        )
    if match["sq"] and not 1 <= int(match["sq"]) <= 8:
        raise ArgumentError(f"SQ{match['sq']} is not supported; a second code has 1 to 8 bits")
    nlist = int(match["nlist"]) * _UNITS[match["unit"]]
    return Sizes(nlist, int(match["nedge"]), m, nbits, int(match["sq"] or 0))


def _convert(index: faiss.Index, wanted: dict[int, Sizes]) -> None:
    index = faiss.downcast_index(index)
    for name in CHILDREN.get(type(index).__name__, ()):
        _convert(getattr(index, name), wanted)
    if isinstance(index, faiss.IndexIVF):
        _convert(index.quantizer, wanted)
    if type(index) is faiss.IndexIVFFlat and index.nlist in wanted:
        nlist, nedge, m, nbits, sq_bits = wanted[index.nlist]
        shape = make_shape(index.d, nlist, nedge, m, nbits, index.metric_type, sq_bits)
        convert(index, shape, _native.IndexIVFVLQ.derive)
