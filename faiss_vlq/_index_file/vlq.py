"""An IndexIVFVLQ in a file: its shape, settings, quantizer and trained tables."""

from collections.abc import Callable
from contextlib import ExitStack

import faiss
import numpy as np

from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import IO_FLAG_MMAP_IFC, reconstructed
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.wrapped import as_vlq
from faiss_vlq._index_file import cells, limits, tables
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, field
from faiss_vlq._index_file.streams import FileSource
from faiss_vlq._training.model import Model, make_shape
from faiss_vlq._training.space import input_centroids

KIND = "IndexIVFVLQ"

# These lists are the format's.
SHAPE = ("d", "nlist", "nedge", "m", "nbits", "metric_type", "sq_bits")
SETTINGS = {
    "nprobe": int,
    "max_codes": int,
    "alpha": float,
    "k_factor": float,
    "coarse_search": str,
    "kernel": str,
    "train_rounds": int,
    "encode_beam": int,
    "renumber_ids": bool,
}
# What the fields that version 1 lacks stand at in its files.
_VERSION_1 = {
    "sq_bits": 0,
    "alpha_is_floor": False,
    "k_factor": 64.0,
    "coarse_search": "exact",
    "rays": False,
    "rotation_rank": 0,
    "centroid_width": 4,
    "edge_width": 4,
}
_CENTROIDS = "centroids"  # the kind of a flat quantizer that holds nothing but the model's


def describe(
    leaf: faiss.Index,
    writer: Writer,
    locks: ExitStack,
    describe_child: Callable[[faiss.Index], Node],
) -> Node:
    index = _on_cpu(leaf, "saved")
    locks.enter_context(index._reading())
    node: Node = {name: getattr(index, name) for name in (*SHAPE, "ntotal", *SETTINGS)}
    node |= {"kind": KIND, "direct_map": index._direct_map_type}
    model = index._model
    node |= {"alpha_is_floor": index._settings["alpha_is_floor"], "is_trained": model is not None}
    if model is not None and _holds_centroids(faiss.downcast_index(index.quantizer), model):
        node["quantizer"] = {"kind": _CENTROIDS}
    else:
        node["quantizer"] = describe_child(index.quantizer)
    if model is not None:
        node |= tables.describe(model.tables, writer) | cells.describe(index, writer)
    return node


def _flat_class(metric: int) -> type[faiss.Index]:
    return faiss.IndexFlatL2 if metric == faiss.METRIC_L2 else faiss.IndexFlatIP  # type: ignore[no-any-return]


def _holds_centroids(quantizer: faiss.Index, model: Model) -> bool:
    shape = model.shape
    return (
        type(quantizer) in (faiss.IndexFlat, _flat_class(shape.metric))
        and (quantizer.metric_type, quantizer.ntotal) == (shape.metric, shape.nlist)
        and np.array_equal(reconstructed(quantizer), input_centroids(model.tables))
    )


def restore(
    node: Node, reader: Reader, flags: int, restore_child: Callable[[Node], faiss.Index]
) -> IndexIVFVLQ:
    if reader.version == 1:
        node = node | _VERSION_1
    shape = make_shape(*(field(node, name, int) for name in SHAPE))
    limits.check_count("cells", shape.nlist)
    mapped = wants_mapping(reader, flags)
    derived = field(node, "quantizer", dict).get("kind") == _CENTROIDS
    quantizer = _flat_class(shape.metric)(shape.d) if derived else restore_child(node["quantizer"])
    # The tables go first: they bear out the shape before anything is allocated for it.
    model = tables.restore(node, reader, shape) if field(node, "is_trained", bool) else None
    if derived and model:
        quantizer.add(input_centroids(model.tables))
    if quantizer.d != shape.d or (model and quantizer.ntotal != shape.nlist):
        raise DamageError(
            f"its quantizer has {quantizer.ntotal} centroids of dimension {quantizer.d}, "
            f"not {shape.nlist} of dimension {shape.d}"
        )
    index = IndexIVFVLQ._around(quantizer, shape)
    if model:
        index._set_model(model)
        cells.restore(index, node, reader, mapped)
    elif field(node, "ntotal", int):
        raise DamageError("it has vectors but is not trained")
    index._settings = {name: field(node, name, kind) for name, kind in SETTINGS.items()}
    index._settings = {"alpha_is_floor": field(node, "alpha_is_floor", bool)}
    direct_map = field(node, "direct_map", int)
    if direct_map not in (faiss.DirectMap.NoMap, faiss.DirectMap.Array, faiss.DirectMap.Hashtable):
        raise DamageError(f"it has a direct map of the unknown type {direct_map}")
    index._finish_loading(direct_map, mapped)
    return index


def copy(leaf: faiss.Index) -> IndexIVFVLQ:
    """A copy that shares only the trained tables, which never change."""
    index = _on_cpu(leaf, "cloned")
    shape = make_shape(*(getattr(index, name) for name in SHAPE))
    with index._reading():
        other = IndexIVFVLQ._around(faiss.clone_index(index.quantizer), shape)
        other._copy_from(index)
    other.cp, other.verbose = index.cp, index.verbose
    other.quantizer_trains_alone = index.quantizer_trains_alone
    return other


def _on_cpu(leaf: faiss.Index, verb: str) -> IndexIVFVLQ:
    index = as_vlq(leaf)
    if isinstance(index, IndexIVFVLQ):
        return index
    name = type(faiss.downcast_index(leaf)).__name__
    if index is None:
        raise ArgumentError(f"an {name} cannot be {verb} whole; take its indexes one by one")
    raise ArgumentError(f"a {name} cannot be {verb}; call faiss.index_gpu_to_cpu on it first")


def wants_mapping(reader: Reader, flags: int) -> bool:
    can_map = isinstance(reader.source, FileSource)
    if flags & faiss.IO_FLAG_SKIP_IVF_DATA and not can_map:  # a bit of IO_FLAG_MMAP
        raise DamageError("IO_FLAG_MMAP needs a regular file; pass its name, or drop the flag")
    return can_map and bool(flags & (faiss.IO_FLAG_SKIP_IVF_DATA | IO_FLAG_MMAP_IFC))
