"""What an index takes from Faiss's GPU resources."""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import faiss

from faiss_vlq._errors import ArgumentError
from faiss_vlq._faiss.loaded import address_of
from faiss_vlq._index.gpu.devices import get_num_gpus, is_emulated


def is_provider(res: object) -> bool:
    """Whether these are resources of faiss-gpu's."""
    return isinstance(res, getattr(faiss, "GpuResourcesProvider", ()))


def standard_resources() -> Any:
    """New ones of faiss-gpu's, or None if there are none that an index could use."""
    usable = hasattr(faiss, "StandardGpuResources") and get_num_gpus() and _sees_our_devices()
    return faiss.StandardGpuResources() if usable else None


def shared(res: Any) -> Any:
    """The part of `res` that an index keeps, as Faiss's do. None if it is to have its own."""
    if res is not None and not hasattr(res, "getResources"):
        raise TypeError(f"res must be Faiss's GPU resources or None, not {type(res).__name__}")
    if res is None or (is_provider(res) and not _sees_our_devices()):
        return None
    return res.getResources()


def native_address(resources: Any) -> int:
    """Of the faiss::gpu::GpuResources, if python/gpu/faiss_resources.cpp can call it."""
    if not isinstance(resources, getattr(faiss, "GpuResources", ())) or not _requests_are_known():
        return 0
    return ctypes.c_void_p.from_address(address_of(resources)).value or 0  # in a shared_ptr


def stream_source(resources: Any, device: int) -> Callable[[], int]:
    return lambda: address_of(resources.getDefaultStream(device))


class OwnStream:
    """The part of GpuResources that faiss.contrib.torch_utils uses, for an index without any."""

    def __init__(self, index: Any) -> None:
        self._index = index

    def getDefaultStream(self, device: int) -> int:
        return int(self._core(device).stream())

    def setDefaultStream(self, device: int, stream: Any) -> None:
        self._core(device).set_stream(address_of(stream))

    def _core(self, device: int) -> Any:
        if device != self._index.device:
            raise ArgumentError(
                f"the index is on GPU {self._index.device}, and has no stream on GPU {device}; "
                "make its GPU the current one"
            )
        return self._index._core


def _sees_our_devices() -> bool:
    """Faiss sees emulated devices only if the emulator was loaded in place of the CUDA runtime."""
    return not is_emulated() or hasattr(ctypes.CDLL(None), "cuda_emulator_seed")


def _requests_are_known() -> bool:
    kind, device, space, stream, size = marks = 3, 7, 1, 4096, 12345
    request = faiss.AllocRequest(
        kind, device, space, faiss.cast_integer_to_cudastream_t(stream), size
    )
    layout = struct.Struct("iiiPN")
    fields = layout.unpack(ctypes.string_at(address_of(request), layout.size))
    return fields == marks and bool(faiss.Temporary == 0)
