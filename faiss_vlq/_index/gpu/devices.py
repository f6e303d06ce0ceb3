"""Which GPUs there are, and what an index takes from Faiss's resources."""

from collections.abc import Callable
from typing import Any

import faiss

from faiss_vlq import _native
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.settings import whole_number

BUILT = hasattr(_native, "GpuIndexIVFVLQ")


def get_num_gpus() -> int:
    """How many GPUs a VLQ index can use: 0 without a driver, or in a build without GPU support."""
    return _native.device_count() if BUILT else 0


def is_emulated() -> bool:
    return BUILT and _native.is_emulated()


def require_device(device: int) -> int:
    """The device's number. If it cannot be used, raises an error that names the cause."""
    if not BUILT:
        raise RuntimeError(
            "no GPU can be used: faiss-vlq was built without GPU support; put the CUDA toolkit's "
            "nvcc on the PATH, and install it again with FAISS_VLQ_GPU=cuda"
        )
    number = whole_number("device", device, 0, 2**31 - 1)
    _native.require_device(number)
    return number


def is_provider(res: object) -> bool:
    """Whether these are resources of faiss-gpu's."""
    return isinstance(res, getattr(faiss, "GpuResourcesProvider", ()))


def usable_resources(res: Any) -> Any:
    """`res`, or None if the index is to use a stream of its own."""
    if res is not None and not hasattr(res, "getResources"):
        raise TypeError(f"res must be Faiss's GPU resources or None, not {type(res).__name__}")
    return None if is_provider(res) and is_emulated() else res  # their streams are real ones


def stream_source(res: Any, device: int) -> Callable[[], int]:
    """Gives the current default stream. Like Faiss's indexes, it may outlive `res`."""
    shared = res.getResources()
    return lambda: address_of(shared.getDefaultStream(device))
