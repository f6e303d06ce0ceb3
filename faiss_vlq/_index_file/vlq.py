"""An IndexIVFVLQ in a file: its shape, settings, quantizer and trained tables."""

from collections.abc import Callable
from contextlib import ExitStack

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import IO_FLAG_MMAP_IFC
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.wrapped import as_vlq
from faiss_vlq._index_file import cells, limits
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, field
from faiss_vlq._index_file.streams import FileSource
from faiss_vlq._training.model import Model, Tables, make_shape

KIND = "IndexIVFVLQ"

# These lists are the format's. A name added later needs a default for the files that lack it.
SHAPE = ("d", "nlist", "nedge", "m", "nbits", "metric_type")
SETTINGS = {
    "nprobe": int,
    "max_codes": int,
    "alpha": float,
    "kernel": str,
    "train_rounds": int,
    "encode_beam": int,
    "renumber_ids": bool,
}
TABLE_VALUES = {
    "scale": float,
    "lambda_min": float,
    "lambda_step": float,
    "rank_whole_lines": bool,
    "parallel_weight": float,
}
TABLE_ARRAYS = ("mean", "rotation", "centroids", "edges", "codebooks")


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
    node["quantizer"] = describe_child(index.quantizer)
    model = index._model
    node["is_trained"] = model is not None
    if model is not None:
        tables = model.tables
        node |= {name: getattr(tables, name) for name in TABLE_VALUES}
        node["rotated"] = tables.rotation.size > 0
        for name in TABLE_ARRAYS:
            writer.add_array(name, getattr(tables, name))
        node |= cells.describe(index, writer)
    return node


def restore(
    node: Node, reader: Reader, flags: int, restore_child: Callable[[Node], faiss.Index]
) -> IndexIVFVLQ:
    shape = make_shape(*(field(node, name, int) for name in SHAPE))
    limits.check_count("cells", shape.nlist)
    mapped = wants_mapping(reader, flags)
    quantizer = restore_child(field(node, "quantizer", dict))
    # The tables go first: they bear out the shape before anything is allocated for it.
    model = _read_model(node, reader, shape) if field(node, "is_trained", bool) else None
    if quantizer.d != shape.d or (model and quantizer.ntotal != shape.nlist):
        raise DamageError(
            f"its quantizer has {quantizer.ntotal} centroids of dimension {quantizer.d}, "
            f"not {shape.nlist} of dimension {shape.d}"
        )
    index = _around(quantizer, shape)
    if model:
        index._set_model(model)
        cells.restore(index, node, reader, mapped)
    elif field(node, "ntotal", int):
        raise DamageError("it has vectors but is not trained")
    for name, kind in SETTINGS.items():
        setattr(index, name, field(node, name, kind))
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
        other = _around(faiss.clone_index(index.quantizer), shape)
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


def _around(quantizer: faiss.Index, shape: _native.Shape) -> IndexIVFVLQ:
    """An untrained index that takes over the quantizer."""
    index = IndexIVFVLQ(
        quantizer, shape.d, shape.nlist, shape.nedge, shape.m, shape.nbits, shape.metric
    )
    quantizer.this.disown()
    index.own_fields = True
    return index


def wants_mapping(reader: Reader, flags: int) -> bool:
    can_map = isinstance(reader.source, FileSource)
    if flags & faiss.IO_FLAG_SKIP_IVF_DATA and not can_map:  # a bit of IO_FLAG_MMAP
        raise DamageError("IO_FLAG_MMAP needs a regular file; pass its name, or drop the flag")
    return can_map and bool(flags & (faiss.IO_FLAG_SKIP_IVF_DATA | IO_FLAG_MMAP_IFC))


def _read_model(node: Node, reader: Reader, shape: _native.Shape) -> Model:
    rotated = shape.d if field(node, "rotated", bool) else 0
    tables = Tables(
        mean=reader.array("mean", np.float32, shape.d),
        rotation=reader.array("rotation", np.float32, rotated, rotated),
        centroids=reader.array("centroids", np.float32, shape.nlist, shape.d),
        edges=reader.array("edges", np.int32, shape.nlist, shape.nedge),
        codebooks=reader.array("codebooks", np.float32, shape.m, shape.ksub(), shape.dsub()),
        **{name: field(node, name, kind) for name, kind in TABLE_VALUES.items()},
    )
    return Model(tables, shape.metric)
