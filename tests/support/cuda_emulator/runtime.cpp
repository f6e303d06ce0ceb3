// Devices, streams and the runtime's calls.
#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <deque>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "device_memory.h"
#include "grid.h"

namespace emulator {

struct Queue;

// The point at which the first `count` items of a queue have run.
struct Mark {
    std::shared_ptr<Queue> queue;
    size_t count = 0;
};

struct Work {
    enum Kind { wait, copy, kernel } kind;
    std::function<const char*()> run;  // returns its fault, if any
    Mark after = {};
    size_t bytes = 0;
};

struct Queue {
    int device;
    std::deque<Work> pending = {};
    size_t started = 0, done = 0;
};

}  // namespace emulator

struct CUstream_st {
    int device;
    std::shared_ptr<emulator::Queue> queue =
        std::make_shared<emulator::Queue>(emulator::Queue{device});
    size_t launches = 0, synchronisations = 0;

    emulator::Mark end() const { return {queue, queue->done + queue->pending.size()}; }
};

struct CUevent_st {
    int device;
    emulator::Mark mark = {};
};

namespace emulator {
namespace {

constexpr int kDevices = 2;
constexpr size_t kSharedWithoutOptingIn = 48 << 10;

// The real ones are from the table of compute capabilities in CUDA's programming guide.
struct Model {
    int architecture, multiprocessors, threads, shared_kib, block_shared_kib, reserved_kib;
};
constexpr Model kModels[] = {
    {80, 4, 2048, 164, 48, 1}, {80, 108, 2048, 164, 163, 1}, {75, 40, 1024, 64, 64, 0}};

struct Runtime {
    std::mutex mutex;
    Memory memories[kDevices];
    bool broken[kDevices] = {};  // as in CUDA, a kernel's fault spoils all later calls
    std::list<CUstream_st> streams = {{0}, {1}};  // each device's default stream comes first
    long allocations_left = -1;
    std::atomic<size_t> managed_allocations{0};
    size_t downloaded[kDevices] = {}, overlapped[kDevices] = {};
    std::chrono::nanoseconds working{};
    bool skips_kernels = false;
    int driver = CUDART_VERSION;
    Model model = kModels[0];
    int code_architecture = model.architecture;
    std::atomic<bool> has_context[kDevices] = {};
    std::map<const void*, size_t> opted_in[kDevices];  // each kernel's most shared bytes
    std::optional<std::string> launches;
};

Runtime& runtime = *new Runtime;  // outlives indexes that are destroyed at exit
thread_local int current_device = 0;
thread_local cudaError_t last_error = cudaSuccess;

cudaError_t fail(cudaError_t error) { return last_error = error; }
bool is_device(int device) { return device >= 0 && device < kDevices; }
// Nearly any call may set up the current device, as cudaSetDevice does from CUDA 12 on.
void set_up() { runtime.has_context[current_device] = true; }

Memory& memory() {
    set_up();
    return runtime.memories[current_device];
}

// Null unless the handle names a live stream of the current device.
CUstream_st* find_stream(cudaStream_t handle) {
    set_up();
    for (CUstream_st& stream : runtime.streams)
        if (stream.device == current_device && (!handle || handle == &stream)) return &stream;
    return nullptr;
}

int device_of(const void* pointer) {  // -1 for the host
    for (int device = 0; device < kDevices; ++device)
        if (runtime.memories[device].contains(pointer, 1)) return device;
    return -1;
}

bool is_reached(const Mark& mark) { return !mark.queue || mark.queue->done >= mark.count; }

bool has_kernel_elsewhere(const Queue& queue) {
    for (const CUstream_st& stream : runtime.streams)
        if (stream.device == queue.device && stream.queue.get() != &queue)
            for (const Work& work : stream.queue->pending)
                if (work.kind == Work::kernel) return true;
    return false;
}

void reach(const Mark& mark);

// A stream that is waited for runs as far ahead as its own waits allow.
void run_next(Queue& queue) {
    const Work work = std::move(queue.pending.front());
    queue.pending.pop_front();
    ++queue.started;
    reach(work.after);
    if (work.bytes && has_kernel_elsewhere(queue)) runtime.overlapped[queue.device] += work.bytes;
    bool& broken = runtime.broken[queue.device];
    if (const char* fault = broken || !work.run ? nullptr : work.run()) {
        std::fprintf(stderr, "CUDA emulator: %s\n", fault);
        broken = true;
    }
    ++queue.done;
    for (Queue* other = work.after.queue.get(); other && other != &queue;) {
        if (other->pending.empty() || !is_reached(other->pending.front().after)) break;
        if (other->done != other->started) break;
        run_next(*other);
    }
}

void reach(const Mark& mark) {
    while (!is_reached(mark)) run_next(*mark.queue);
}

cudaError_t wait_for(const Mark& mark) {
    if (!mark.queue) return cudaSuccess;
    const int device = mark.queue->device;
    if (!is_reached(mark)) {
        const auto start = std::chrono::steady_clock::now();
        runtime.memories[device].set_accessible(true);
        reach(mark);
        runtime.memories[device].set_accessible(false);
        runtime.working += std::chrono::steady_clock::now() - start;
    }
    return runtime.broken[device] ? fail(cudaErrorLaunchFailure) : cudaSuccess;
}

cudaError_t drain(CUstream_st& stream) { return wait_for(stream.end()); }

cudaError_t enqueue(cudaStream_t handle, Work work) {
    CUstream_st* stream = find_stream(handle);
    if (!stream) return fail(cudaErrorInvalidResourceHandle);
    stream->queue->pending.push_back(std::move(work));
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

cudaError_t launch(const cudaLaunchConfig_t& config, Kernel kernel, bool foreign,
                   std::function<void()> thread) {
    const std::lock_guard lock(runtime.mutex);
    const dim3 grid = config.gridDim, block = config.blockDim;
    const size_t threads = size_t(block.x) * block.y * block.z;
    if (threads == 0 || threads > kMaxThreads || grid.x == 0 || grid.x > 0x7fffffff ||
        grid.y == 0 || grid.y > 65535 || grid.z == 0 || grid.z > 65535)
        return fail(cudaErrorInvalidConfiguration);
    const size_t opted_in = runtime.opted_in[current_device][kernel.address];
    if (config.dynamicSmemBytes > (opted_in ? opted_in : kSharedWithoutOptingIn) ||
        config.dynamicSmemBytes > size_t(runtime.model.block_shared_kib) << 10)
        return fail(cudaErrorInvalidValue);
    if (runtime.launches)
        *runtime.launches += std::string(kernel.type) + " " + std::to_string(grid.x) + " " +
                             std::to_string(grid.y) + " " +
                             std::to_string(config.dynamicSmemBytes) + "\n";
    if (foreign) return fail(cudaErrorIllegalAddress);
    if (CUstream_st* stream = find_stream(config.stream)) ++stream->launches;
    if (runtime.skips_kernels) return cudaSuccess;
    return enqueue(config.stream, {Work::kernel, [=] { return run_grid(config, thread); }});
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
        case cudaErrorNoKernelImageForDevice:
            return "no kernel image";
        case cudaErrorIllegalAddress:
            return "a kernel was given memory that is not its device's";
        case cudaErrorLaunchFailure:
            return "a kernel failed";
        default:
            return "invalid argument";
    }
}

cudaError_t cudaGetLastError() { return std::exchange(last_error, cudaSuccess); }

cudaError_t cudaDriverGetVersion(int* version) {
    *version = runtime.driver;
    return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int* count) {
    if (runtime.driver / 1000 < CUDART_VERSION / 1000) return fail(cudaErrorInsufficientDriver);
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
    set_up();
    return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int device) {
    if (!is_device(device)) return fail(cudaErrorInvalidDevice);
    const Model& model = runtime.model;
    const std::map<cudaDeviceAttr, int> values = {
        {cudaDevAttrMultiProcessorCount, model.multiprocessors},
        {cudaDevAttrMaxThreadsPerMultiProcessor, model.threads},
        {cudaDevAttrComputeCapabilityMajor, model.architecture / 10},
        {cudaDevAttrComputeCapabilityMinor, model.architecture % 10},
        {cudaDevAttrMaxSharedMemoryPerMultiprocessor, model.shared_kib << 10},
        {cudaDevAttrMaxSharedMemoryPerBlockOptin, model.block_shared_kib << 10},
        {cudaDevAttrReservedSharedMemoryPerBlock, model.reserved_kib << 10}};
    if (!values.count(attribute)) return fail(cudaErrorInvalidValue);
    *value = values.at(attribute);
    return cudaSuccess;
}

int cuDevicePrimaryCtxGetState(int device, unsigned* flags, int* active) {
    if (!is_device(device)) return cudaErrorInvalidDevice;
    *flags = 0;
    *active = runtime.has_context[device];
    return cudaSuccess;
}

cudaError_t cudaFuncGetAttributes(cudaFuncAttributes* attributes, const void*) {
    set_up();
    if (runtime.model.architecture < 75) return fail(cudaErrorNoKernelImageForDevice);
    attributes->ptxVersion = runtime.code_architecture;
    return cudaSuccess;
}

cudaError_t cudaFuncSetAttribute(const void* kernel, cudaFuncAttribute, int bytes) {
    const std::lock_guard lock(runtime.mutex);
    if (bytes > runtime.model.block_shared_kib << 10) return fail(cudaErrorInvalidValue);
    runtime.opted_in[current_device][kernel] = size_t(bytes);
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

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned) {
    const std::lock_guard lock(runtime.mutex);
    return enqueue(stream, {Work::wait, {}, event->mark});
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
    *event = new CUevent_st{current_device};
    return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    delete event;
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t handle) {
    const std::lock_guard lock(runtime.mutex);
    const CUstream_st* stream = find_stream(handle);
    if (!stream || stream->device != event->device) return fail(cudaErrorInvalidResourceHandle);
    event->mark = stream->end();
    return cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    const std::lock_guard lock(runtime.mutex);
    return wait_for(event->mark);
}

cudaError_t cudaMalloc(void** pointer, size_t bytes) {
    const std::lock_guard lock(runtime.mutex);
    if (runtime.allocations_left == 0) return fail(cudaErrorMemoryAllocation);
    if (runtime.allocations_left > 0) --runtime.allocations_left;
    *pointer = memory().allocate(bytes);
    return *pointer ? cudaSuccess : fail(cudaErrorMemoryAllocation);
}

// The host may not touch it either, as nothing of ours should.
cudaError_t cudaMallocManaged(void** pointer, size_t bytes, unsigned) {
    ++runtime.managed_allocations;
    return cudaMalloc(pointer, bytes);
}

// As in CUDA, this waits for the whole device.
cudaError_t cudaFree(void* pointer) {
    set_up();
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
    set_up();
    *pointer = std::malloc(bytes);
    return *pointer ? cudaSuccess : fail(cudaErrorMemoryAllocation);
}

cudaError_t cudaFreeHost(void* pointer) {
    set_up();
    std::free(pointer);
    return cudaSuccess;
}

cudaError_t cudaPointerGetAttributes(cudaPointerAttributes* attributes, const void* pointer) {
    const std::lock_guard lock(runtime.mutex);
    set_up();
    const int device = device_of(pointer);
    *attributes = {device < 0 ? cudaMemoryTypeUnregistered : cudaMemoryTypeDevice, device, {}, {}};
    return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* pointer, int value, size_t bytes, cudaStream_t stream) {
    const std::lock_guard lock(runtime.mutex);
    if (!memory().contains(pointer, bytes)) return fail(cudaErrorInvalidValue);
    return enqueue(stream, {Work::copy, [=] {
                                std::memset(pointer, value, bytes);
                                return nullptr;
                            }});
}

cudaError_t cudaMemcpyAsync(void* to, const void* from, size_t bytes, cudaMemcpyKind kind,
                            cudaStream_t stream) {
    const std::lock_guard lock(runtime.mutex);
    if (bytes == 0) return cudaSuccess;
    const int target = device_of(to), source = device_of(from), own = current_device;
    if ((kind != cudaMemcpyDefault && kind != (target >= 0) + 2 * (source >= 0)) ||
        (target >= 0 && !runtime.memories[target].contains(to, bytes)) ||
        (source >= 0 && !runtime.memories[source].contains(from, bytes)))
        return fail(cudaErrorInvalidValue);
    if (target < 0) runtime.downloaded[own] += bytes;
    const auto open_peers = [=](bool open) {
        for (const int device : {target, source})
            if (device >= 0 && device != own) runtime.memories[device].set_accessible(open);
    };
    const auto copy = [=] {
        open_peers(true);
        std::memcpy(to, from, bytes);
        open_peers(false);
        return nullptr;
    };
    return enqueue(stream, {Work::copy, copy, {}, bytes});
}

void cuda_emulator_fail_allocations_after(long count) { runtime.allocations_left = count; }
size_t cuda_emulator_allocated_bytes(int device) { return runtime.memories[device].allocated; }
size_t cuda_emulator_managed_allocations() { return runtime.managed_allocations; }
void cuda_emulator_seed(unsigned seed) { seed_schedule(seed); }
size_t cuda_emulator_launches(cudaStream_t stream) { return stream->launches; }
size_t cuda_emulator_synchronisations(cudaStream_t stream) { return stream->synchronisations; }
size_t cuda_emulator_pending(cudaStream_t stream) { return stream->queue->pending.size(); }
size_t cuda_emulator_downloaded_bytes(int device) { return runtime.downloaded[device]; }
size_t cuda_emulator_overlapped_bytes(int device) { return runtime.overlapped[device]; }
void cuda_emulator_skip_kernels(bool skip) { runtime.skips_kernels = skip; }
size_t cuda_emulator_working_nanoseconds() { return size_t(runtime.working.count()); }
void cuda_emulator_set_driver(int version) { runtime.driver = version; }
void cuda_emulator_set_architecture(int architecture) { runtime.model.architecture = architecture; }
void cuda_emulator_set_code_architecture(int architecture) {
    runtime.code_architecture = architecture;
}
size_t cuda_emulator_has_context(int device) { return runtime.has_context[device]; }
size_t cuda_emulator_tensor_instructions() { return count_tensor_instructions(); }

void cuda_emulator_set_model(int model) {
    runtime.model = kModels[model];
    runtime.code_architecture = runtime.model.architecture;
}

const char* cuda_emulator_take_launches() {
    static std::string taken;
    taken = std::exchange(runtime.launches, "").value_or("");
    return taken.c_str();
}

size_t cuda_emulator_take_peak_bytes(int device) {
    Memory& memory = runtime.memories[device];
    return std::exchange(memory.peak, memory.allocated);
}

cudaStream_t cuda_emulator_new_stream(int device) {
    const std::lock_guard lock(runtime.mutex);
    return &runtime.streams.emplace_back(CUstream_st{device});
}
