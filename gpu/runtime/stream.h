// The stream on which an index works, and the copies to and from it.
#pragma once

#include <algorithm>
#include <chrono>
#include <optional>
#include <vector>

#include "core/support/parallel.h"
#include "gpu/runtime/limits.h"
#include "gpu/runtime/memory.h"

namespace vlq::gpu {

// CUDA makes a copy of pageable host memory wait for the stream. So all copies go through a ring of
// pinned buffers, a tile of work to each, and the host runs as many tiles ahead of the device.
class Stream {
  public:
    // Makes the stream's device current for a call, whose work goes to `borrowed` if that is
    // given. Calls end with the stream idle, so each may borrow a different one.
    class Scope {
      public:
        Scope(Stream& stream, std::optional<void*> borrowed);
        ~Scope();

      private:
        Stream& stream_;
        const DeviceScope device_;
    };

    explicit Stream(int device);
    Stream(const Stream&) = delete;
    ~Stream();

    int device() const { return device_; }
    const Limits& limits() const { return limits_; }
    cudaStream_t handle() const { return current_; }

    // From the host. `from` may be reused at once.
    template <class T>
    void upload(T* to, const T* from, size_t n) {
        upload_bytes(to, from, n * sizeof(T), current_);
    }

    template <class T>
    DeviceArray<T> upload(const std::vector<T>& values) {
        DeviceArray<T> array = allocate<T>(values.size());
        upload(array.get(), values.data(), values.size());
        return array;
    }

    // To the host. `to` is filled by the next wait() at the latest.
    template <class T>
    void download(T* to, const T* from, size_t n) {
        download_bytes(to, from, n * sizeof(T));
    }

    // The same two for a caller's array, which may lie on the host or on any device.
    template <class T>
    void copy_in(T* to, const T* from, size_t n) {
        if (is_on_device(from))
            copy(to, from, n * sizeof(T), current_);
        else
            upload(to, from, n);
    }
    template <class T>
    void copy_out(T* to, const T* from, size_t n) {
        if (is_on_device(to))
            copy(to, from, n * sizeof(T), current_);
        else
            download(to, from, n);
    }

    // From the host to a caller's array.
    template <class T>
    void hand_over(T* to, const T* from, size_t n) {
        if (is_on_device(to))
            upload(to, from, n);
        else
            std::copy_n(from, n, to);
    }

    // As copy_in, but on a second stream, so that it overlaps the kernels of the tile before. Tiles
    // must alternate between two destinations.
    void copy_in_ahead(void* to, const void* from, size_t bytes);

    // The most items of a tile, if each has this many bytes copied to or from the host.
    static size_t tile_limit(size_t bytes) { return std::max<size_t>(1, kLargestBuffer / bytes); }

    // Between two tiles. It waits for the oldest if the ring is full.
    void next_tile();

    // Polls if none has been made for 50 ms. That takes the GIL, so have work queued first.
    void poll(const Poll& poll);

    void fill(void* to, int byte, size_t bytes);
    void wait();

    template <class... Parameters, class... Arguments>
    void launch(void (*kernel)(Parameters...), dim3 blocks, unsigned threads, size_t shared_bytes,
                const Arguments&... arguments) {
        // Always to the device's limit, so that no thread lowers what another is about to use.
        if (shared_bytes > kSharedWithoutOptingIn)
            check(cudaFuncSetAttribute(reinterpret_cast<const void*>(kernel),
                                       cudaFuncAttributeMaxDynamicSharedMemorySize,
                                       int(limits_.shared_per_block)));
        cudaLaunchConfig_t config{};
        config.gridDim = blocks;
        config.blockDim = threads;
        config.dynamicSmemBytes = shared_bytes;
        config.stream = current_;
        busy_ = true;
        check(cudaLaunchKernelEx(&config, kernel, arguments...));
    }

  private:
    using Clock = std::chrono::steady_clock;
    static constexpr size_t kBuffers = 4, kLargestBuffer = 16 << 20;
    static constexpr size_t kSharedWithoutOptingIn = 48 << 10;

    struct Download {
        void* to;
        const void* from;
        size_t bytes;
    };

    struct Buffer {
        char* memory = nullptr;
        size_t size = 0, used = 0;
        std::vector<Download> downloads;
        cudaEvent_t done = nullptr;
        bool in_flight = false;

        void deliver();
    };

    char* stage(size_t bytes);
    void next_buffer();
    void record(cudaEvent_t& event, cudaStream_t stream);
    void upload_bytes(void* to, const void* from, size_t bytes, cudaStream_t stream);
    void download_bytes(void* to, const void* from, size_t bytes);
    void copy(void* to, const void* from, size_t bytes, cudaStream_t stream);

    const int device_;
    const Limits limits_;
    cudaStream_t own_ = nullptr, current_ = nullptr, side_ = nullptr;
    bool busy_ = false;
    Buffer buffers_[kBuffers];
    size_t buffer_ = 0, wanted_bytes_ = 64 << 10;
    cudaEvent_t copied_ = nullptr, tile_starts_[2] = {};
    size_t tile_ = 0;
    Clock::time_point polled_;
};

}  // namespace vlq::gpu
