"""An IndexIVFVLQ in a file. All but its quantizer is read and written by index/file.cpp."""

from collections.abc import Callable
from contextlib import ExitStack

import faiss
import numpy as np

from faiss_vlq import _native
from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import reconstructed
from faiss_vlq._index.cpu import IndexIVFVLQ, fill_with_centroids
from faiss_vlq._index.wrapped import as_vlq
from faiss_vlq._index_file.container import DamageError, Node, Reader, Writer, field
from faiss_vlq._training.model import Model

KIND = "IndexIVFVLQ"
_CENTROIDS = "centroids"  # the kind of a flat quantizer that holds nothing but the model's


def describe(
    leaf: faiss.Index,
    writer: Writer,
    locks: ExitStack,
    describe_child: Callable[[faiss.Index], Node],
) -> Node:
    index = _on_cpu(leaf, "saved")
    locks.enter_context(index._reading())
    model = index._model
    if model is not None and _holds_centroids(faiss.downcast_index(index.quantizer), model):
        quantizer = {"kind": _CENTROIDS}
    else:
        quantizer = describe_child(index.quantizer)
    return index._core.describe(writer) | {"quantizer": quantizer}


def _flat_class(metric: int) -> type[faiss.Index]:
    return faiss.IndexFlatL2 if metric == faiss.METRIC_L2 else faiss.IndexFlatIP  # type: ignore[no-any-return]


def _holds_centroids(quantizer: faiss.Index, model: Model) -> bool:
    shape = model.shape
    return (
        type(quantizer) in (faiss.IndexFlat, _flat_class(shape.metric))
        and (quantizer.metric_type, quantizer.ntotal) == (shape.metric, shape.nlist)
        and np.array_equal(reconstructed(quantizer), model.input_centroids())
    )


def restore(
    node: Node, reader: Reader, flags: int, restore_child: Callable[[Node], faiss.Index]
) -> IndexIVFVLQ:
    shape = _native.IndexIVFVLQ.read_shape(node, reader)
    derived = field(node, "quantizer", dict).get("kind") == _CENTROIDS
    quantizer = _flat_class(shape.metric)(shape.d) if derived else restore_child(node["quantizer"])
    index = IndexIVFVLQ._around(quantizer, shape)
    index._core.read(node, reader, flags)
    if (model := index._model) is None:
        return index
    if derived:
        fill_with_centroids(quantizer, model)
    if quantizer.ntotal != shape.nlist:
        raise DamageError(f"its quantizer has {quantizer.ntotal} centroids, not {shape.nlist}")
    return index


def copy(leaf: faiss.Index) -> IndexIVFVLQ:
    """A copy that shares only the trained tables, which never change."""
    index = _on_cpu(leaf, "cloned")
    with index._reading():
        other = IndexIVFVLQ._around(faiss.clone_index(index.quantizer), index._core.shape)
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
