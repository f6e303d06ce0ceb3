"""The index on a GPU."""

from faiss_vlq._index.gpu.config import GpuIndexIVFVLQConfig
from faiss_vlq._index.gpu.devices import get_num_gpus
from faiss_vlq._index.gpu.index import GpuIndexIVFVLQ

__all__ = ["GpuIndexIVFVLQ", "GpuIndexIVFVLQConfig", "get_num_gpus"]
