"""Copies of a VLQ index and its wrappers, on one GPU, on several, or back on the CPU."""

from typing import Any

import faiss

from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.wrapper_parts import rebuilt
from faiss_vlq._index.base import VlqIndex
from faiss_vlq._index.gpu import quantizers
from faiss_vlq._index.gpu.config import INDICES_IVF, cloner_config
from faiss_vlq._index.gpu.devices import require_device
from faiss_vlq._index.gpu.index import GpuIndexIVFVLQ, copy_on_cpu, replicas_of, shards_of
from faiss_vlq._index.settings import whole_number
from faiss_vlq._index.wrapped import vlq_leaves


def to_gpus(index: faiss.Index, places: list[tuple[Any, int]], options: Any) -> faiss.Index:
    """`places` are pairs of resources and device. Other indexes, as for refining, stay put."""
    if not places:
        require_device(0)
        raise ArgumentError("the list of GPUs is empty; name at least one")
    configs = [(res, cloner_config(options, device)) for res, device in places]
    sharded = len(places) > 1 and getattr(options, "shard", False)
    if configs[0][1].indicesOptions == INDICES_IVF and (sharded or _looks_up_ids(index)):
        raise ArgumentError(
            "INDICES_IVF keeps no ids, but shards, an IndexIDMap and an IndexRefine need them; "
            "use INDICES_CPU to keep them off the GPU"
        )
    reserved = whole_number("reserveVecs", getattr(options, "reserveVecs", 0), 0)

    def copy(leaf: faiss.Index) -> faiss.Index:
        if not vlq_leaves(leaf):
            return faiss.clone_index(leaf)
        if not isinstance(leaf, VlqIndex):
            raise ArgumentError(
                f"an {type(leaf).__name__} cannot go to a GPU whole; copy its indexes one by one, "
                "or make one index of them with faiss.index_gpu_to_cpu"
            )
        if sharded:
            copies = shards_of(leaf, configs, getattr(options, "shard_type", 1))
        else:
            copies = replicas_of(leaf, configs)
        for each in copies:
            each.reserveMemory(-(-reserved // len(copies)) if sharded else reserved)
        if len(copies) == 1:
            return copies[0]
        parent = faiss.IndexShards(leaf.d, True, False) if sharded else faiss.IndexReplicas()
        return _owning(parent, copies)

    return rebuilt(index, copy)


def to_cpu(index: faiss.Index) -> faiss.Index:
    """Replicas give one of their number, and shards are merged."""
    return rebuilt(index, _leaf_on_cpu)


def _looks_up_ids(index: faiss.Index) -> bool:
    index = faiss.downcast_index(index)
    if isinstance(index, faiss.IndexPreTransform):
        return _looks_up_ids(index.index)
    return not isinstance(index, VlqIndex)


def _leaf_on_cpu(leaf: faiss.Index) -> faiss.Index:
    if isinstance(leaf, VlqIndex):
        return copy_on_cpu(leaf)
    if not vlq_leaves(leaf):
        return quantizers.on_cpu(leaf)
    whole = to_cpu(leaf.at(0))
    if isinstance(leaf, faiss.IndexShards):
        for number in range(1, leaf.count()):
            whole.merge_from(to_cpu(leaf.at(number)), whole.ntotal if leaf.successive_ids else 0)
    return whole


def _owning(parent: faiss.Index, children: list[GpuIndexIVFVLQ]) -> faiss.Index:
    parent.own_indices = True
    for child in children:
        parent.addIndex(child)
        child.this.disown()
    return parent
