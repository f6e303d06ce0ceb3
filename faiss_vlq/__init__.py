"""Vector and line quantization (VLQ-ADC) for Faiss. Importing the package plugs it in."""

from faiss_vlq import _hooks
from faiss_vlq._faiss.simd import simd_level
from faiss_vlq._index.cpu import IndexIVFVLQ
from faiss_vlq._index.gpu import GpuIndexIVFVLQ, GpuIndexIVFVLQConfig, get_num_gpus
from faiss_vlq._index.parameters import SearchParametersIVFVLQ
from faiss_vlq._jobs import (
    DistributedIndex,
    OpenIndex,
    add_to_index,
    build_index,
    file_info,
    merge_shards,
    open_index,
    remove_from_index,
    search_index,
)
from faiss_vlq._tuning import tune
from faiss_vlq._vector_files import read_ids, read_vectors

__all__ = [
    "DistributedIndex",
    "GpuIndexIVFVLQ",
    "GpuIndexIVFVLQConfig",
    "IndexIVFVLQ",
    "OpenIndex",
    "SearchParametersIVFVLQ",
    "add_to_index",
    "build_index",
    "file_info",
    "get_num_gpus",
    "merge_shards",
    "open_index",
    "read_ids",
    "read_vectors",
    "remove_from_index",
    "search_index",
    "simd_level",
    "tune",
]

_hooks.install()
