"""Taking Faiss's wrapper indexes apart, and building new ones from the parts.

Faiss's own writer and cloners refuse a wrapper with a VLQ index in it, so we go through the
wrappers ourselves. The original is only read, and other threads may go on searching it.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss import loaded

# Each wrapper's class, and the attributes that hold its indexes.
_KNOWN = {
    "IndexPreTransform": ("index",),
    "IndexIDMap": ("index",),
    "IndexIDMap2": ("index",),
    "IndexRefine": ("base_index", "refine_index"),
    "IndexRefineFlat": ("base_index", "refine_index"),
    "IndexRefinePanorama": ("base_index", "refine_index"),
    "IndexRowwiseMinMax": ("index",),
    "IndexRowwiseMinMaxFP16": ("index",),
    "IndexIVFIndependentQuantizer": ("quantizer", "index_ivf"),
}
CHILDREN = {kind: names for kind, names in _KNOWN.items() if hasattr(faiss, kind)}
# The one of them that a search's parameters are meant for.
SEARCHED_CHILD = {kind: names[0] for kind, names in CHILDREN.items()}
SEARCHED_CHILD["IndexIVFIndependentQuantizer"] = "index_ivf"

IdVector = Any  # an IndexIDMap's id_map, whose class depends on the version of Faiss


@dataclass
class Parts:
    kind: str  # a key of CHILDREN
    values: dict[str, float]  # those of `value_types(kind)`
    children: list[faiss.Index]
    transforms: list[faiss.VectorTransform] = field(default_factory=list)
    ids: IdVector | None = None


def value_types(kind: str) -> dict[str, type]:
    """The wrapper's plain attributes."""
    common = {"d": int, "ntotal": int, "is_trained": bool, "metric_type": int, "metric_arg": float}
    return common | ({"k_factor": float} if kind.startswith("IndexRefine") else {})


@contextmanager
def reading(index: faiss.Index) -> Iterator[None]:
    """Keeps other threads from changing a wrapper that has a lock. Take outer ones first."""
    address = loaded.address_of(index)
    try:
        _native.begin_reading_wrapper(address)
        yield
    finally:
        _native.end_reading_wrapper(address)


def take_apart(index: faiss.Index) -> Parts | None:
    """The parts of a wrapper, which still owns them, or None for any other index."""
    index = faiss.downcast_index(index)
    kind = type(index).__name__
    if kind not in CHILDREN:
        return None
    parts = Parts(
        kind,
        {name: getattr(index, name) for name in value_types(kind)},
        [faiss.downcast_index(getattr(index, name)) for name in CHILDREN[kind]],
    )
    if kind == "IndexPreTransform":
        parts.transforms = [index.chain.at(i) for i in range(index.chain.size())]
    elif kind == "IndexIVFIndependentQuantizer" and index.vt:
        parts.transforms = [index.vt]
    elif kind.startswith("IndexIDMap"):
        parts.ids = index.id_map
    parts.transforms = [faiss.downcast_VectorTransform(t) for t in parts.transforms]
    return parts


def check(parts: Parts) -> None:
    """Refuse parts that do not fit together, with which Faiss would read out of bounds."""
    kind, d, children = parts.kind, parts.values["d"], parts.children
    if any(child is None for child in children):
        raise ArgumentError(f"an {kind} lacks one of its indexes")
    most = {"IndexPreTransform": math.inf, "IndexIVFIndependentQuantizer": 1}.get(kind, 0)
    if len(parts.transforms) > most:
        raise ArgumentError(f"an {kind} cannot hold {len(parts.transforms)} transforms")
    # Only the last index comes after the transforms.
    given = [d] * len(children) + [transform.d_out for transform in parts.transforms]
    taken = [child.d for child in children]
    taken[-1:-1] = [transform.d_in for transform in parts.transforms]
    if given != taken:
        raise ArgumentError(f"the parts of an {kind} take dimensions {taken} but get {given}")
    for count in parts.values["ntotal"], children[0].ntotal:
        if parts.ids is not None and parts.ids.size() != count:
            raise ArgumentError(
                f"an {kind} has {parts.ids.size()} ids for {count} vectors; add and remove "
                "through it, and not while it is being saved or copied"
            )
    if kind == "IndexIVFIndependentQuantizer" and not isinstance(children[1], faiss.IndexIVF):
        raise ArgumentError(f"an {kind} needs an IVF index, not {type(children[1]).__name__}")
    if not 1 <= parts.values.get("k_factor", 1) < math.inf:
        raise ArgumentError(f"k_factor is {parts.values['k_factor']}; it must be at least 1")


def assemble(parts: Parts) -> faiss.Index:
    """A new wrapper. It takes over the parts, which nothing else may own."""
    check(parts)
    index = _blank(parts.kind)
    for name, value in parts.values.items():
        setattr(index, name, value)
    for name, child in zip(CHILDREN[parts.kind], parts.children, strict=True):
        setattr(index, name, child)
    for transform in parts.transforms:
        if parts.kind == "IndexPreTransform":
            index.chain.push_back(transform)
        else:
            index.vt = transform
    for part in parts.children + parts.transforms:
        part.this.disown()
    index.own_fields = True
    if isinstance(index, faiss.IndexRefine):
        index.own_refine_index = True
    if parts.ids is not None:
        index.id_map.swap(parts.ids)
    if isinstance(index, faiss.IndexIDMap2):
        index.construct_rev_map()
    _native.adopt_wrapper(loaded.address_of(index))
    return index


def rebuilt(index: faiss.Index, copy: Callable[[faiss.Index], faiss.Index]) -> faiss.Index:
    """Copies of the wrappers of `index`, around the new `copy(leaf)` of each index in them."""
    with reading(index):
        parts = take_apart(index)
        if parts is None:
            return copy(faiss.downcast_index(index))
        check(parts)
        ids = None
        if parts.ids is not None:
            ids = new_ids(parts.ids.size())
            id_array(ids)[:] = id_array(parts.ids)
        children = [rebuilt(child, copy) for child in parts.children]
        transforms = [_copy_transform(transform) for transform in parts.transforms]
    return assemble(replace(parts, children=children, transforms=transforms, ids=ids))


def new_ids(size: int) -> IdVector:
    ids = type(_blank("IndexIDMap").id_map)()
    ids.resize(size)
    return ids


def id_array(ids: IdVector) -> NDArray[np.int64]:
    """A view of the vector's own memory."""
    size = ids.size()
    return np.asarray(faiss.rev_swig_ptr(ids.data(), size) if size else [], np.int64)


def _blank(kind: str) -> faiss.Index:
    # Faiss's Python constructors insist on arguments, which the C++ ones beneath them do not.
    index = object.__new__(getattr(faiss, kind))
    index.this = getattr(loaded.extension, f"new_{kind}")()
    return index


def _copy_transform(transform: faiss.VectorTransform) -> faiss.VectorTransform:
    try:
        copy = faiss.Cloner().clone_VectorTransform(transform)
    except RuntimeError:  # Faiss can save more kinds than it can clone, L2norm for one
        writer, reader = faiss.VectorIOWriter(), faiss.VectorIOReader()
        faiss.write_VectorTransform(transform, writer)
        reader.data.swap(writer.data)
        copy = faiss.read_VectorTransform(reader)
    copy.this.acquire()
    return copy
