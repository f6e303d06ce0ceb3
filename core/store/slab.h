// Memory on huge pages, for cells that are filled together.
#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

namespace vlq {

// A search reads a little from each of many cells, and on small pages each read also misses the
// TLB. Cells that grow move to the heap, where their holes can be used again.
class Slab : public std::enable_shared_from_this<Slab> {
  public:
    // Null if that is too little to gain from huge pages, or cannot be had.
    static std::shared_ptr<Slab> make(size_t bytes);

    Slab() = default;
    Slab(const Slab&) = delete;
    Slab& operator=(const Slab&) = delete;
    ~Slab();

    // Null if there is no room. Threads may call this together. Once a piece is dropped, its whole
    // pages go back to the system; the rest goes with the last piece.
    std::shared_ptr<uint8_t> take(size_t bytes);

  private:
    void release(uint8_t* piece, size_t bytes);

    void* mapping_ = nullptr;
    size_t mapped_bytes_ = 0;
    uint8_t* data_ = nullptr;  // the first huge page in the mapping
    size_t size_ = 0;
    std::atomic<size_t> used_{0};
    std::atomic<bool> whole_{true};
};

}  // namespace vlq
