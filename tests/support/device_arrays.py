"""Arrays in device memory, from the emulator or from the CUDA runtime that faiss-gpu has loaded."""

import ctypes
import weakref

import faiss
import numpy as np

from faiss_vlq import _extension
from faiss_vlq._index.gpu.devices import is_emulated

cuda = ctypes.CDLL(_extension.__file__ if is_emulated() else None)
AVAILABLE = hasattr(cuda, "cudaMalloc")

_CASTS = {"float32": "float", "float16": "void", "int64": "idx_t", "uint8": "uint8"}
_BY_ADDRESS = 4  # cudaMemcpyDefault


def _call(name, *arguments):
    assert getattr(cuda, name)(*map(ctypes.c_void_p, arguments)) == 0


class DeviceArray:
    def __init__(self, values, device=0):
        values = np.ascontiguousarray(values)
        self.shape, self.dtype, address = values.shape, values.dtype, ctypes.c_void_p()
        _call("cudaSetDevice", device)
        _call("cudaMalloc", ctypes.addressof(address), values.nbytes)
        _call("cudaSetDevice", 0)
        self.address = address.value
        weakref.finalize(self, _call, "cudaFree", self.address)
        self._copy(self.address, values.ctypes.data, values.nbytes)

    @classmethod
    def empty(cls, shape, dtype):
        return cls(np.full(shape, 77, dtype))

    @property
    def pointer(self):
        return getattr(faiss, f"cast_integer_to_{_CASTS[self.dtype.name]}_ptr")(self.address)

    def numpy(self):
        values = np.empty(self.shape, self.dtype)
        self._copy(values.ctypes.data, self.address, values.nbytes)
        return values

    @staticmethod
    def _copy(target, source, size):
        _call("cudaMemcpyAsync", target, source, size, _BY_ADDRESS, None)
        _call("cudaStreamSynchronize", None)
