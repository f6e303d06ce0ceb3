"""The sections that hold an index's trained tables."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from faiss_vlq import _native
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, field
from faiss_vlq._training.model import Model, Tables, rotation_shape

VALUES = {
    "scale": float,
    "lambda_min": float,
    "lambda_step": float,
    "rank_whole_lines": bool,
    "parallel_weight": float,
    "rays": bool,
}
_SECOND = ("second_order", "second_widths", "second_steps")


def describe(tables: Tables, writer: Writer) -> Node:
    """Centroids and edges are most of a large model, so they take the narrowest exact type."""
    with np.errstate(all="ignore"):
        centroids: NDArray[Any] = tables.centroids.astype(np.float16)
    if not np.array_equal(centroids, tables.centroids):
        centroids = tables.centroids
    edges = tables.edges.astype(np.uint16 if len(centroids) <= 2**16 else np.int32)
    writer.add_array("mean", tables.mean)
    writer.add_array("rotation", tables.rotation)
    writer.add_array("centroids", centroids)
    writer.add_array("edges", edges)
    writer.add_array("codebooks", tables.codebooks)
    for name in _SECOND if tables.second_order.size else ():
        writer.add_array(name.replace("_", " "), getattr(tables, name))
    return {name: getattr(tables, name) for name in VALUES} | {
        "rotated": tables.rotation.size > 0,
        "rotation_rank": tables.rotation.shape[1] if tables.rotation.ndim == 3 else 0,
        "centroid_width": centroids.itemsize,
        "edge_width": edges.itemsize,
    }


def restore(node: Node, reader: Reader, shape: _native.Shape) -> Model:
    d, rank = shape.d, field(node, "rotation_rank", int)
    if not 0 <= rank <= d:
        raise DamageError(f"its rotation cannot have a rank of {rank}")
    centroid_type = _type_of(node, "centroid_width", {2: "<f2", 4: "<f4"})
    edge_type = _type_of(node, "edge_width", {2: "<u2", 4: "<i4"})
    rotation = rotation_shape(d, rank) if field(node, "rotated", bool) else (0, 0)
    arrays: dict[str, Any] = {
        "mean": reader.array("mean", np.float32, d),
        "rotation": reader.array("rotation", np.float32, *rotation),
        "centroids": reader.array("centroids", centroid_type, shape.nlist, d),
        "edges": reader.array("edges", edge_type, shape.nlist, shape.nedge),
        "codebooks": reader.array("codebooks", np.float32, shape.m, shape.ksub(), shape.dsub()),
    }
    if shape.sq_bits:
        layouts = ("<i4", d), ("u1", shape.sq_rows()), ("<f4", d)
        for name, (dtype, length) in zip(_SECOND, layouts, strict=True):
            arrays[name] = reader.array(name.replace("_", " "), dtype, length)
    values = {name: field(node, name, kind) for name, kind in VALUES.items()}
    model = Model(Tables(**(arrays | values)), shape.metric)
    if model.shape.sq_bits != shape.sq_bits:
        raise DamageError(f"its second code does not have {shape.sq_bits} bits a dimension")
    return model


def _type_of(node: Node, name: str, types: dict[int, str]) -> str:
    if (width := field(node, name, int)) not in types:
        raise DamageError(f"its header has {name} = {width}, not 2 or 4")
    return types[width]
