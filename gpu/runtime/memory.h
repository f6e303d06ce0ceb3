// The current device, and its memory.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <memory>
#include <stdexcept>

namespace vlq::gpu {

void check(cudaError_t error);  // throws std::runtime_error

// Makes a device current while it lives. It goes back to the previous one only if that is in use:
// a thread starts on device 0, and making a device current sets up a context in its memory.
class DeviceScope {
  public:
    explicit DeviceScope(int device);
    DeviceScope(const DeviceScope&) = delete;
    ~DeviceScope();

  private:
    int device_, previous_;
};

// Calls release() with the device current, as freeing too sets up the current device. For
// destructors: at exit CUDA may have gone first, and then it does nothing.
template <class Release>
void release_on(int device, Release release) noexcept {
    try {
        const DeviceScope scope(device);
        release();
    } catch (const std::runtime_error&) {
    }
}

// Whether the memory is that of any device, or is managed. It may set up the current device.
bool is_on_device(const void* pointer);

struct FreeOnDevice {
    void operator()(void* pointer) const { cudaFree(pointer); }
};

template <class T>
using DeviceArray = std::unique_ptr<T[], FreeOnDevice>;

void* allocate_bytes(size_t bytes, bool unified);  // on the current device; null for none

template <class T>
DeviceArray<T> allocate(size_t n, bool unified = false) {
    return DeviceArray<T>(static_cast<T*>(allocate_bytes(n * sizeof(T), unified)));
}

}  // namespace vlq::gpu
