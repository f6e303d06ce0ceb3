"""Which GPUs there are."""

from faiss_vlq import _native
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
