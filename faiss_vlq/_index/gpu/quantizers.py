"""An index's coarse quantizer, on its way to or from a GPU."""

from typing import Any

import faiss

from faiss_vlq._faiss.loaded import unhooked
from faiss_vlq._index.gpu.devices import is_emulated
from faiss_vlq._index.gpu.resources import is_provider


def on_cpu(quantizer: faiss.Index) -> faiss.Index:
    """A copy in host memory."""
    quantizer = faiss.downcast_index(quantizer)
    if _is_on_gpu(quantizer):
        return unhooked("index_gpu_to_cpu")(quantizer)
    return faiss.clone_index(quantizer)


def for_gpu(quantizer: faiss.Index, res: Any, device: int) -> faiss.Index:
    """A copy that is a GpuIndexFlat, if the quantizer is flat and `res` is from faiss-gpu.

    Any other stays on the host, where it chooses the same cells as it does for the CPU index.
    So do all under the emulator, which cannot run Faiss's kernels.
    """
    copy = on_cpu(quantizer)
    if not (isinstance(copy, faiss.IndexFlat) and is_provider(res)) or is_emulated():
        return copy
    config = faiss.GpuIndexFlatConfig()
    config.device = device
    return faiss.GpuIndexFlat(res, copy, config)


def refilled(like: faiss.Index, quantizer: faiss.Index) -> faiss.Index:
    """A copy of `quantizer` that is on the same GPU as `like`, if that is on one."""
    like = faiss.downcast_index(like)
    if not _is_on_gpu(like):
        return on_cpu(quantizer)
    res = faiss.GpuResourcesProviderFromInstance(like.getResources())
    return for_gpu(quantizer, res, like.getDevice())


def hand_over(quantizer: faiss.Index, index: faiss.IndexIVF) -> None:
    """Makes the index own `quantizer`, and frees one that it owned before."""
    old, owned = index.quantizer, index.own_fields
    index.quantizer, index.own_fields = quantizer, True
    quantizer.this.disown()
    if owned and old is not None:
        old.this.acquire()


def _is_on_gpu(index: faiss.Index) -> bool:
    return isinstance(index, getattr(faiss, "GpuIndex", ()))
