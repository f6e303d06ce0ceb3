// The current device, and its memory.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <memory>

namespace vlq::gpu {

void check(cudaError_t error);  // throws std::runtime_error

// Makes a device current while it lives.
class DeviceScope {
  public:
    explicit DeviceScope(int device);
    DeviceScope(const DeviceScope&) = delete;
    ~DeviceScope() { cudaSetDevice(previous_); }

  private:
    int previous_;
};

// Whether the memory is that of any device, or is managed.
bool is_on_device(const void* pointer);

struct FreeOnDevice {
    void operator()(void* pointer) const { cudaFree(pointer); }
};

template <class T>
using DeviceArray = std::unique_ptr<T[], FreeOnDevice>;

void* allocate_bytes(size_t bytes);  // on the current device; null for none

template <class T>
DeviceArray<T> allocate(size_t n) {
    return DeviceArray<T>(static_cast<T*>(allocate_bytes(n * sizeof(T))));
}

}  // namespace vlq::gpu
