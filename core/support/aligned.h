// Vectors that start on a cache line, and on a huge page if they are large.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#include "core/support/paging.h"

namespace vlq {

constexpr size_t round_up(size_t n, size_t step) { return (n + step - 1) / step * step; }

// A search reads a few lines from all over each table, and on small pages each read would also
// miss the TLB.
template <class T>
struct AlignedAllocator {
    using value_type = T;

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&) {}

    T* allocate(size_t n) {
        const size_t bytes = round_up(n * sizeof(T), alignment(n));
        void* memory = ::operator new(bytes, std::align_val_t(alignment(n)));
        if (alignment(n) == kHugePage) prefer_huge_pages(memory, bytes);
        return static_cast<T*>(memory);
    }
    void deallocate(T* p, size_t n) { ::operator delete(p, std::align_val_t(alignment(n))); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }

  private:
    static size_t alignment(size_t n) { return n * sizeof(T) >= kHugePage / 2 ? kHugePage : 64; }
};

template <class T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

// Scratch memory only ever grows, so that a warm search allocates nothing.
template <class Vector>
auto* at_least(Vector& scratch, size_t n) {
    if (scratch.size() < n) scratch.resize(n);
    return scratch.data();
}

}  // namespace vlq
