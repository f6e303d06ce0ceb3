#include "gpu/runtime/memory.h"

#include <stdexcept>
#include <string>

namespace vlq::gpu {

void check(cudaError_t error) {
    if (error == cudaSuccess) return;
    cudaGetLastError();  // clears it
    throw std::runtime_error(std::string("CUDA error: ") + cudaGetErrorString(error));
}

DeviceScope::DeviceScope(int device) {
    check(cudaGetDevice(&previous_));
    check(cudaSetDevice(device));
}

bool is_on_device(const void* pointer) {
    if (!pointer) return false;
    cudaPointerAttributes attributes;
    check(cudaPointerGetAttributes(&attributes, pointer));
    return attributes.type == cudaMemoryTypeDevice || attributes.type == cudaMemoryTypeManaged;
}

void* allocate_bytes(size_t bytes) {
    if (bytes == 0) return nullptr;
    void* pointer = nullptr;
    const cudaError_t error = cudaMalloc(&pointer, bytes);
    if (error == cudaErrorMemoryAllocation) {
        cudaGetLastError();
        throw std::runtime_error("out of GPU memory: could not allocate " + std::to_string(bytes) +
                                 " bytes; free some, lower the index's temp_memory, or shard the "
                                 "index over more GPUs");
    }
    check(error);
    return pointer;
}

}  // namespace vlq::gpu
