"""As much of PyTorch as faiss.contrib.torch_utils uses, with CUDA tensors on the emulator."""

import types

import numpy as np
from device_arrays import DeviceArray
from gpus import emulator

float16, float32, int64, uint8 = np.float16, np.float32, np.int64, np.uint8

stream = types.SimpleNamespace(cuda_stream=emulator("new_stream", 0))
cuda = types.SimpleNamespace(current_stream=lambda: stream, current_device=lambda: 0)


class Tensor(DeviceArray):
    is_cuda, device = True, "cuda"

    def is_contiguous(self):
        return True

    def untyped_storage(self):
        return types.SimpleNamespace(data_ptr=lambda: self.address)

    def storage_offset(self):
        return 0


def device(*name):
    return name


def empty(*shape, dtype, device):
    return Tensor.empty(shape, dtype)
