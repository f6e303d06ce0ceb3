#include <cuda_runtime.h>

#include <stdexcept>
#include <string>

#include "gpu/runtime/devices.h"
#include "gpu/runtime/memory.h"

namespace vlq::gpu {
namespace {

using std::to_string;

// All kernels are compiled for the same architectures, so a device that can load this one runs all.
__global__ void probe_kernel() {}

std::string version_name(int version) {
    return "CUDA " + to_string(version / 1000) + "." + to_string(version % 1000 / 10);
}

int driver_version() {
    int version = 0;
    return cudaDriverGetVersion(&version) == cudaSuccess ? version : 0;
}

std::string driver_advice() {
    constexpr int kMajor = CUDART_VERSION / 1000;
    const int driver = driver_version();
    if (!driver) return "there is no NVIDIA driver; install one, or keep the index on the CPU";
    const char* needed = "";
    if (kMajor == 11) needed = " to 520 or later";
    if (kMajor == 12) needed = " to 525 or later";
    if (kMajor == 13) needed = " to 580 or later";
    return "the NVIDIA driver is too old: it supports " + version_name(driver) +
           ", and faiss-vlq was built with " + version_name(CUDART_VERSION) +
           "; update the driver" + needed + ", or build faiss-vlq with the nvcc of " +
           version_name(driver);
}

int attribute_of(int device, cudaDeviceAttr attribute) {
    int value = 0;
    check(cudaDeviceGetAttribute(&value, attribute, device));
    return value;
}

int architecture_of(int device) {
    return 10 * attribute_of(device, cudaDevAttrComputeCapabilityMajor) +
           attribute_of(device, cudaDevAttrComputeCapabilityMinor);
}

}  // namespace

int device_count() {
    int count = 0;
    return cudaGetDeviceCount(&count) == cudaSuccess ? count : 0;
}

bool is_emulated() {
#ifdef CUDA_EMULATOR
    return true;
#else
    return false;
#endif
}

void require_device(int device) {
    int count = 0;
    const cudaError_t error = cudaGetDeviceCount(&count);
    // CUDA 11 starts on any driver from 450 on, but cudaLaunchKernelEx came with 11.8's.
    constexpr int kOldestDriver = 11080;
    if (error == cudaErrorInsufficientDriver ||
        (error == cudaSuccess && driver_version() < kOldestDriver))
        throw std::runtime_error("no GPU can be used: " + driver_advice());
    if (error == cudaErrorNoDevice)
        throw std::runtime_error(
            "no GPU can be used: the NVIDIA driver finds none; check nvidia-smi and "
            "CUDA_VISIBLE_DEVICES, or keep the index on the CPU");
    if (error != cudaSuccess)
        throw std::runtime_error(std::string("no GPU can be used: ") + cudaGetErrorString(error));
    if (device < 0 || device >= count)
        throw std::invalid_argument("there is no GPU " + to_string(device) +
                                    "; use a device from 0 to " + to_string(count - 1));
}

void require_kernels(int device) { limits_of(device); }

Limits limits_of(int device) {
    require_device(device);
    const DeviceScope scope(device);
    const int architecture = architecture_of(device);
    cudaFuncAttributes code;
    const cudaError_t error =
        cudaFuncGetAttributes(&code, reinterpret_cast<const void*>(probe_kernel));
    if (error == cudaErrorNoKernelImageForDevice || error == cudaErrorInvalidDeviceFunction ||
        error == cudaErrorUnsupportedPtxVersion || error == cudaErrorJitCompilerNotFound ||
        error == cudaErrorJitCompilationDisabled) {
        cudaGetLastError();
        throw std::runtime_error(
            "GPU " + to_string(device) + " cannot be used: it is sm_" + to_string(architecture) +
            ", for which this build of faiss-vlq has no code (" + cudaGetErrorString(error) +
            "); install it again with CUDAARCHS=" + to_string(architecture) +
            (architecture < 75 ? " and the nvcc of CUDA 12, the last that compiles for it" : ""));
    }
    check(error);

    Limits limits;
    limits.architecture = architecture;
    limits.code_architecture = code.ptxVersion;
    limits.multiprocessors = attribute_of(device, cudaDevAttrMultiProcessorCount);
    limits.threads_per_multiprocessor =
        attribute_of(device, cudaDevAttrMaxThreadsPerMultiProcessor);
    limits.shared_per_multiprocessor =
        attribute_of(device, cudaDevAttrMaxSharedMemoryPerMultiprocessor);
    limits.shared_per_block = attribute_of(device, cudaDevAttrMaxSharedMemoryPerBlockOptin);
    limits.reserved_per_block = attribute_of(device, cudaDevAttrReservedSharedMemoryPerBlock);
    return limits;
}

}  // namespace vlq::gpu
