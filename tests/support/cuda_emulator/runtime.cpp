// Devices, streams and the runtime's calls.
#include <cstdio>
#include <cstdlib>
#include <list>
#include <mutex>
#include <utility>
#include <vector>

#include "device_memory.h"
#include "grid.h"

struct CUstream_st {
    int device;
    std::vector<std::function<const char*()>> pending = {};  // each returns its fault, if any
    size_t launches = 0, synchronisations = 0;
};

namespace emulator {
namespace {

constexpr int kDevices = 2, kMultiprocessors = 4;

struct Runtime {
    std::mutex mutex;
    Memory memories[kDevices];
    bool broken[kDevices] = {};  // as in CUDA, a kernel's fault spoils all later calls
    std::list<CUstream_st> streams = {{0}, {1}};  // each device's default stream comes first
    long allocations_left = -1;
};

Runtime& runtime = *new Runtime;  // outlives indexes that are destroyed at exit
thread_local int current_device = 0;
thread_local cudaError_t last_error = cudaSuccess;

cudaError_t fail(cudaError_t error) { return last_error = error; }
bool is_device(int device) { return device >= 0 && device < kDevices; }
Memory& memory() { return runtime.memories[current_device]; }

// Null unless the handle names a live stream of the current device.
CUstream_st* find_stream(cudaStream_t handle) {
    for (CUstream_st& stream : runtime.streams)
        if (stream.device == current_device && (!handle || handle == &stream)) return &stream;
    return nullptr;
}

cudaError_t drain(CUstream_st& stream) {
    bool& broken = runtime.broken[stream.device];
    if (!stream.pending.empty()) {
        runtime.memories[stream.device].set_accessible(true);
        for (const auto& work : std::exchange(stream.pending, {}))
            if (const char* fault = broken ? nullptr : work()) {
                std::fprintf(stderr, "CUDA emulator: %s\n", fault);
                broken = true;
            }
        runtime.memories[stream.device].set_accessible(false);
    }
    return broken ? fail(cudaErrorLaunchFailure) : cudaSuccess;
}

template <class Work>
cudaError_t enqueue(cudaStream_t handle, Work work) {
    CUstream_st* stream = find_stream(handle);
    if (!stream) return fail(cudaErrorInvalidResourceHandle);
    stream->pending.push_back([work = std::move(work)]() -> const char* {
        if constexpr (std::is_void_v<decltype(work())>) {
            work();
            return nullptr;
        } else {
            return work();
        }
    });
    return cudaSuccess;
}

}  // namespace

bool holds_foreign_pointer(const void* argument, size_t bytes) {
    const std::lock_guard lock(runtime.mutex);
    for (size_t at = 0; at + sizeof(void*) <= bytes; at += sizeof(void*)) {
        const void* pointer;
        std::memcpy(&pointer, static_cast<const char*>(argument) + at, sizeof pointer);
        // Lower values are taken for integers: the sanitizer maps most of those addresses.
        const bool is_address = reinterpret_cast<uintptr_t>(pointer) >> 46 && is_mapped(pointer);
        if (is_address && !memory().contains(pointer, 0)) return true;
    }
    return false;
}

cudaError_t launch(const cudaLaunchConfig_t& config, bool foreign, std::function<void()> thread) {
    const std::lock_guard lock(runtime.mutex);
    const dim3 grid = config.gridDim, block = config.blockDim;
    const size_t threads = size_t(block.x) * block.y * block.z;
    if (threads == 0 || threads > kMaxThreads || grid.x == 0 || grid.x > 0x7fffffff ||
        grid.y == 0 || grid.y > 65535 || grid.z == 0 || grid.z > 65535)
        return fail(cudaErrorInvalidConfiguration);
    if (config.dynamicSmemBytes > kMaxSharedBytes) return fail(cudaErrorInvalidValue);
    if (foreign) return fail(cudaErrorIllegalAddress);
    if (CUstream_st* stream = find_stream(config.stream)) ++stream->launches;
    return enqueue(config.stream, [=] { return run_grid(config, thread); });
}

}  // namespace emulator

using namespace emulator;

const char* cudaGetErrorString(cudaError_t error) {
    switch (error) {
        case cudaSuccess:
            return "no error";
        case cudaErrorMemoryAllocation:
            return "out of memory";
        case cudaErrorInvalidConfiguration:
            return "invalid launch configuration";
        case cudaErrorInvalidResourceHandle:
            return "invalid stream";
        case cudaErrorIllegalAddress:
            return "a kernel was given memory that is not its device's";
        case cudaErrorLaunchFailure:
            return "a kernel failed";
        default:
            return "invalid argument";
    }
}

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

cudaError_t cudaGetDeviceCount(int* count) {
    *count = kDevices;
    return cudaSuccess;
}

cudaError_t cudaGetDevice(int* device) {
    *device = current_device;
    return cudaSuccess;
}

cudaError_t cudaSetDevice(int device) {
    if (!is_device(device)) return fail(cudaErrorInvalidDevice);
    current_device = device;
    return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr, int device) {
    if (!is_device(device)) return fail(cudaErrorInvalidDevice);
    *value = kMultiprocessors;
    return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned) {
    *stream = cuda_emulator_new_stream(current_device);
    return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t handle) {
    const std::lock_guard lock(runtime.mutex);
    if (!handle || !find_stream(handle)) return fail(cudaErrorInvalidResourceHandle);
    const cudaError_t error = drain(*handle);
    runtime.streams.remove_if([&](const CUstream_st& stream) { return &stream == handle; });
    return error;
}

cudaError_t cudaStreamSynchronize(cudaStream_t handle) {
    const std::lock_guard lock(runtime.mutex);
    CUstream_st* stream = find_stream(handle);
    if (!stream) return fail(cudaErrorInvalidResourceHandle);
    ++stream->synchronisations;
    return drain(*stream);
}

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
    const std::lock_guard lock(runtime.mutex);
    if (runtime.allocations_left == 0) return fail(cudaErrorMemoryAllocation);
    if (runtime.allocations_left > 0) --runtime.allocations_left;
    *pointer = memory().allocate(bytes);
    return *pointer ? cudaSuccess : fail(cudaErrorMemoryAllocation);
}

// As in CUDA, this waits for the whole device.
cudaError_t cudaFree(void* pointer) {
    if (!pointer) return cudaSuccess;
    const std::lock_guard lock(runtime.mutex);
    for (int device = 0; device < kDevices; ++device) {
        if (!runtime.memories[device].contains(pointer, 0)) continue;
        for (CUstream_st& stream : runtime.streams)
            if (stream.device == device) drain(stream);
        if (runtime.memories[device].release(pointer)) return cudaSuccess;
    }
    return fail(cudaErrorInvalidValue);
}

cudaError_t cudaMallocHost(void** pointer, size_t bytes) {
    *pointer = std::malloc(bytes);
    return *pointer ? cudaSuccess : fail(cudaErrorMemoryAllocation);
}

cudaError_t cudaFreeHost(void* pointer) {
    std::free(pointer);
    return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* pointer, int value, size_t bytes, cudaStream_t stream) {
    const std::lock_guard lock(runtime.mutex);
    if (!memory().contains(pointer, bytes)) return fail(cudaErrorInvalidValue);
    return enqueue(stream, [=] { std::memset(pointer, value, bytes); });
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
    const std::lock_guard lock(runtime.mutex);
    const bool upload = kind == cudaMemcpyHostToDevice;
    if (!memory().contains(upload ? to : from, bytes) || memory().contains(upload ? from : to, 1))
        return fail(cudaErrorInvalidValue);
    return enqueue(stream, [=] { std::memcpy(to, from, bytes); });
}

void cuda_emulator_fail_allocations_after(long count) { runtime.allocations_left = count; }
size_t cuda_emulator_allocated_bytes(int device) { return runtime.memories[device].allocated; }
void cuda_emulator_seed(unsigned seed) { seed_schedule(seed); }
size_t cuda_emulator_launches(cudaStream_t stream) { return stream->launches; }
size_t cuda_emulator_synchronisations(cudaStream_t stream) { return stream->synchronisations; }

size_t cuda_emulator_take_peak_bytes(int device) {
    Memory& memory = runtime.memories[device];
    return std::exchange(memory.peak, memory.allocated);
}

cudaStream_t cuda_emulator_new_stream(int device) {
    const std::lock_guard lock(runtime.mutex);
    return &runtime.streams.emplace_back(CUstream_st{device});
}
