// The rest of what faiss-gpu asks of CUDA and cuBLAS to set up its resources and hold vectors. A
// process that loads the emulator globally before Faiss has it in place of those libraries.
#include <cstdio>

#include "cuda_runtime.h"

namespace {

// The first fields of CUDA 12's cudaDeviceProp.
struct Properties {
    char name[256], uuid[16], luid[8];
    unsigned luid_mask;
    size_t memory, shared_bytes;
    int registers, warp_size;
    size_t pitch;
    int threads, block_sizes[3], grid_sizes[3], clock;
    size_t constant_bytes;
    int major, minor;
};

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

cudaError_t cudaGetDeviceProperties_v2(Properties* properties, int) {
    Properties own{};
    std::snprintf(own.name, sizeof own.name, "CUDA emulator");
    own.memory = size_t(4) << 30;
    own.shared_bytes = 48 << 10;
    own.warp_size = 32;
    own.threads = own.block_sizes[0] = own.block_sizes[1] = 1024;
    own.grid_sizes[0] = 0x7fffffff;
    own.grid_sizes[1] = own.grid_sizes[2] = 65535;
    own.major = 8;
    *properties = own;
    return cudaSuccess;
}

cudaError_t cudaHostAlloc(void** pointer, size_t bytes, unsigned) {
    return cudaMallocHost(pointer, bytes);
}

// Faiss's kernels are machine code for a GPU, so they do nothing here.
unsigned __cudaPushCallConfiguration(dim3, dim3, size_t, void*) { return 0; }
cudaError_t __cudaPopCallConfiguration(dim3*, dim3*, size_t*, void*) { return cudaSuccess; }
cudaError_t cudaLaunchKernel(const void*, dim3, dim3, void**, size_t, cudaStream_t) {
    return cudaSuccess;
}

int cublasCreate_v2(void** handle) {
    *handle = nullptr;
    return 0;
}
int cublasSetMathMode(void*, int) { return 0; }
int cublasDestroy_v2(void*) { return 0; }
}
#pragma GCC visibility pop
