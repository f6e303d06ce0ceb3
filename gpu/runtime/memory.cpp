#include "gpu/runtime/memory.h"

#include <dlfcn.h>

#include <stdexcept>
#include <string>

namespace vlq::gpu {
namespace {

// Only the driver can tell. The runtime has loaded it, and linking to it would make importing need
// one. When in doubt, the answer is yes.
bool has_context(int device) {
    using GetState = int (*)(int device, unsigned* flags, int* active);
#ifdef CUDA_EMULATOR
    const GetState get_state = cuDevicePrimaryCtxGetState;
#else
    static void* const driver = dlopen("libcuda.so.1", RTLD_LAZY | RTLD_NOLOAD);
    if (!driver) return true;
    static const auto get_state =
        reinterpret_cast<GetState>(dlsym(driver, "cuDevicePrimaryCtxGetState"));
    if (!get_state) return true;
#endif
    unsigned flags = 0;
    int active = 0;
    return get_state(device, &flags, &active) != 0 || active;
}

}  // namespace

void check(cudaError_t error) {
    if (error == cudaSuccess) return;
    cudaGetLastError();  // clears it
    throw std::runtime_error(std::string("CUDA error: ") + cudaGetErrorString(error));
}

DeviceScope::DeviceScope(int device) : device_(device) {
    check(cudaGetDevice(&previous_));
    check(cudaSetDevice(device));
}

DeviceScope::~DeviceScope() {
    if (previous_ != device_ && has_context(previous_)) cudaSetDevice(previous_);
}

bool is_on_device(const void* pointer) {
    if (!pointer) return false;
    cudaPointerAttributes attributes;
    check(cudaPointerGetAttributes(&attributes, pointer));
    return attributes.type == cudaMemoryTypeDevice || attributes.type == cudaMemoryTypeManaged;
}

void* allocate_bytes(size_t bytes, bool unified) {
    if (bytes == 0) return nullptr;
    void* pointer = nullptr;
    const cudaError_t error = unified ? cudaMallocManaged(&pointer, bytes, cudaMemAttachGlobal)
                                      : cudaMalloc(&pointer, bytes);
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
