// Vectors that start on a cache line.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

namespace vlq {

template <class T>
struct AlignedAllocator {
    using value_type = T;
    static constexpr std::align_val_t kAlignment{64};

    AlignedAllocator() = default;
    template <class U>
    AlignedAllocator(const AlignedAllocator<U>&) {}

    T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kAlignment)); }
    void deallocate(T* p, size_t) { ::operator delete(p, kAlignment); }
    bool operator==(const AlignedAllocator&) const { return true; }
    bool operator!=(const AlignedAllocator&) const { return false; }
};

template <class T>
using AlignedVector = std::vector<T, AlignedAllocator<T>>;

constexpr size_t round_up(size_t n, size_t step) { return (n + step - 1) / step * step; }

// Scratch memory only ever grows, so that a warm search allocates nothing.
template <class Vector>
auto* at_least(Vector& scratch, size_t n) {
    if (scratch.size() < n) scratch.resize(n);
    return scratch.data();
}

}  // namespace vlq
