// Temporary device memory, within a budget.
#pragma once

#include <functional>
#include <vector>

#include "gpu/runtime/stream.h"

namespace vlq::gpu {

// Memory that another library has set aside. It is ordered on the stream that takes it.
class Pool {
  public:
    virtual ~Pool() = default;
    virtual size_t available() const = 0;
    virtual void* take(size_t bytes, cudaStream_t stream) = 0;
    virtual void give_back(void* memory) = 0;
};

// It comes from the pool if that has room. Memory of its own is kept between calls, because
// cudaMalloc and cudaFree stall the whole device.
class Scratch {
  public:
    // An array with `count` elements for each item of a tile, and `once` more. With none, the
    // pointer is null.
    struct Need {
        template <class T>
        Need(T*& pointer, size_t count, size_t once = 0)
            : item_bytes(count * sizeof(T)),
              fixed_bytes(once * sizeof(T)),
              give([&pointer](void* memory) { pointer = static_cast<T*>(memory); }) {}

        size_t bytes(size_t items) const { return fixed_bytes + items * item_bytes; }

        size_t item_bytes, fixed_bytes;
        std::function<void(void*)> give;
    };

    // A tile's items may be the second dimension of a grid, which CUDA limits to 65535.
    static constexpr size_t kLargestTile = 1 << 15;
    static constexpr size_t kDefaultBudget = size_t(256) << 20;

    Scratch(Stream& stream, Pool* pool) : stream_(stream), pool_(pool) {}
    ~Scratch();

    // How many of n > 0 items fit the budget at once; at least 1. Sets the pointers, which hold
    // until the next call of any method.
    size_t tile(size_t n, const std::vector<Need>& needs);

    size_t fitting(size_t n, const std::vector<Need>& needs);  // what tile() would return

    void give_back();  // to the pool, which others use between our calls
    size_t release();  // its own memory; returns the bytes

    size_t budget = kDefaultBudget;

  private:
    struct Array {
        DeviceArray<char> memory;
        size_t bytes = 0;
    };

    struct Fit {
        size_t items;
        bool pooled;
    };

    Fit fit(size_t n, const std::vector<Need>& needs);
    void borrow(size_t items, const std::vector<Need>& needs);
    void allocate_own(size_t items, const std::vector<Need>& needs);

    Stream& stream_;
    Pool* const pool_;
    void* borrowed_ = nullptr;
    std::vector<Array> arrays_;
};

}  // namespace vlq::gpu
