// The part of the CUDA runtime that gpu/ uses, run on the CPU. It shows whether kernels are
// correct, and nothing about their speed.
//
// Where CUDA leaves a choice, the emulator takes the one most likely to expose a fault: work is
// put off until its stream is synchronised, new memory holds garbage, and blocks, warps and lanes
// run in an order shuffled by the seed in FAISS_VLQ_EMULATOR_SEED.
#pragma once

#include <cstddef>
#include <functional>
#include <tuple>
#include <typeinfo>

#include "device_functions.h"

#define CUDA_EMULATOR
#define CUDART_VERSION 12090

// Values and layouts are CUDA 12's, so that faiss-gpu can call this runtime too.
enum cudaError_t {
    cudaSuccess = 0,
    cudaErrorInvalidValue = 1,
    cudaErrorMemoryAllocation = 2,
    cudaErrorInvalidConfiguration = 9,
    cudaErrorInsufficientDriver = 35,
    cudaErrorInvalidDeviceFunction = 98,
    cudaErrorNoDevice = 100,
    cudaErrorInvalidDevice = 101,
    cudaErrorNoKernelImageForDevice = 209,
    cudaErrorJitCompilerNotFound = 221,
    cudaErrorUnsupportedPtxVersion = 222,
    cudaErrorJitCompilationDisabled = 223,
    cudaErrorInvalidResourceHandle = 400,
    cudaErrorIllegalAddress = 700,
    cudaErrorLaunchFailure = 719,
};

enum cudaMemcpyKind {
    cudaMemcpyHostToHost,
    cudaMemcpyHostToDevice,
    cudaMemcpyDeviceToHost,
    cudaMemcpyDeviceToDevice,
    cudaMemcpyDefault,
};
enum cudaMemoryType {
    cudaMemoryTypeUnregistered,
    cudaMemoryTypeHost,
    cudaMemoryTypeDevice,
    cudaMemoryTypeManaged,
};
enum cudaDeviceAttr {
    cudaDevAttrMultiProcessorCount = 16,
    cudaDevAttrMaxThreadsPerMultiProcessor = 39,
    cudaDevAttrComputeCapabilityMajor = 75,
    cudaDevAttrComputeCapabilityMinor = 76,
    cudaDevAttrMaxSharedMemoryPerMultiprocessor = 81,
    cudaDevAttrMaxSharedMemoryPerBlockOptin = 97,
    cudaDevAttrReservedSharedMemoryPerBlock = 111,
};
enum cudaFuncAttribute { cudaFuncAttributeMaxDynamicSharedMemorySize = 8 };
constexpr unsigned cudaStreamDefault = 0, cudaStreamNonBlocking = 1, cudaEventDisableTiming = 2;
constexpr unsigned cudaMemAttachGlobal = 1;

using cudaStream_t = struct CUstream_st*;
using cudaEvent_t = struct CUevent_st*;

struct cudaLaunchConfig_t {
    dim3 gridDim, blockDim;
    size_t dynamicSmemBytes;
    cudaStream_t stream;
};

struct cudaPointerAttributes {
    cudaMemoryType type;
    int device;
    void *devicePointer, *hostPointer;
};

struct cudaDeviceProp;  // which Faiss's headers name

struct cudaFuncAttributes {
    int ptxVersion;
};

// Exported, but never replaced by those of a real runtime that the process has loaded.
#pragma GCC visibility push(protected)
extern "C" {
const char* cudaGetErrorString(cudaError_t error);
cudaError_t cudaGetLastError();
cudaError_t cudaDriverGetVersion(int* version);
cudaError_t cudaGetDeviceCount(int* count);
cudaError_t cudaGetDevice(int* device);
cudaError_t cudaSetDevice(int device);
cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device);
cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void* kernel);
cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute attribute, int value);
cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned flags);
cudaError_t cudaStreamDestroy(cudaStream_t stream);
cudaError_t cudaStreamSynchronize(cudaStream_t stream);
cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags);
cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned flags);
cudaError_t cudaEventDestroy(cudaEvent_t event);
cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream);
cudaError_t cudaEventSynchronize(cudaEvent_t event);
cudaError_t cudaMalloc(void** pointer, size_t bytes);
cudaError_t cudaMallocManaged(void** pointer, size_t bytes, unsigned flags);
cudaError_t cudaFree(void* pointer);
cudaError_t cudaMallocHost(void** pointer, size_t bytes);
cudaError_t cudaFreeHost(void* pointer);
cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer);
cudaError_t cudaMemsetAsync(void* pointer, int value, size_t bytes, cudaStream_t stream);
cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream);
int cuDevicePrimaryCtxGetState(int device, unsigned* flags, int* active);  // the driver's
}
#pragma GCC visibility pop

namespace emulator {

// Whether any pointer in a kernel's argument leads to the host or to another device.
bool holds_foreign_pointer(const void* argument, size_t bytes);

template <class T>
bool is_foreign(T argument) {
#if __has_builtin(__builtin_clear_padding)
    __builtin_clear_padding(&argument);
#else
    if (!std::is_pointer_v<T>) return false;  // its padding could look like a pointer
#endif
    return holds_foreign_pointer(&argument, sizeof argument);
}

struct Kernel {
    const void* address;
    const char* type;  // mangled
};

cudaError_t launch(const cudaLaunchConfig_t& config, Kernel kernel, bool foreign,
                   std::function<void()> thread);

}  // namespace emulator

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               Arguments&&... arguments) {
    static_assert((sizeof(Parameters) + ... + 0) <= 4096, "CUDA's limit on kernel parameters");
    static_assert((std::is_trivially_copyable_v<Parameters> && ...));
    const std::tuple<Parameters...> values(arguments...);
    const bool foreign = (emulator::is_foreign<Parameters>(arguments) || ...);
    return emulator::launch(*config, {reinterpret_cast<const void*>(kernel), typeid(kernel).name()},
                            foreign, [=] { std::apply(kernel, values); });
}

// For tests, which reach these through ctypes.
#pragma GCC visibility push(default)
extern "C" {
// The next `count` allocations succeed and all later ones fail. A negative count ends that.
void cuda_emulator_fail_allocations_after(long count);
size_t cuda_emulator_allocated_bytes(int device);
size_t cuda_emulator_managed_allocations();
size_t cuda_emulator_take_peak_bytes(int device);  // the most allocated since the last call
void cuda_emulator_seed(unsigned seed);
cudaStream_t cuda_emulator_new_stream(int device);
size_t cuda_emulator_launches(cudaStream_t stream);
size_t cuda_emulator_synchronisations(cudaStream_t stream);
size_t cuda_emulator_pending(cudaStream_t stream);  // work that is queued and has not run
// Bytes copied to the host, and bytes copied while another stream had a kernel yet to run.
size_t cuda_emulator_downloaded_bytes(int device);
size_t cuda_emulator_overlapped_bytes(int device);
void cuda_emulator_skip_kernels(bool skip);  // which leaves the host's share of the work
size_t cuda_emulator_working_nanoseconds();  // spent in the place of a device
void cuda_emulator_set_driver(int version);
void cuda_emulator_set_architecture(int architecture);  // below 75, kernels cannot be loaded
void cuda_emulator_set_code_architecture(int architecture);
// 1 gives the devices an A100's limits and 2 a T4's. 0, the default, is a GPU so small that small
// inputs reach every path.
void cuda_emulator_set_model(int model);
size_t cuda_emulator_has_context(int device);
size_t cuda_emulator_tensor_instructions();
// A line for each launch since the last call: the kernel's type, the grid, and the shared bytes.
// The first call starts the record.
const char* cuda_emulator_take_launches();
}
#pragma GCC visibility pop
