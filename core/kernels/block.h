// The layout that scans read.
#pragma once

#include <cstddef>
#include <cstdint>

namespace vlq {

// A region is a run of blocks of kBlock vectors; only its last may hold fewer. Regions are short,
// so blocks are narrow and unpadded, and a wide register takes several of them at once.
constexpr size_t kBlock = 16;

// A scan loads whole blocks, so it may read, and ignore, this many bytes past the last one.
constexpr size_t kOverread = 2 * kBlock;

// A block of `size` vectors, column by column: lambdas, each PQ byte, then float16 biases (L2).
template <class Byte>
struct BlockView {
    Byte* data;
    size_t size;

    Byte* lambdas() const { return data; }
    Byte* pq_column(size_t byte) const { return data + (1 + byte) * size; }
    Byte* biases(size_t pq_bytes) const { return pq_column(pq_bytes); }
};

}  // namespace vlq
