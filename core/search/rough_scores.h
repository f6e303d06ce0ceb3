// The blocks that a query has listed, and their vectors' scores by the first code.
#pragma once

#include <cfloat>

#include "core/kernels/selector.h"

namespace vlq {

// A vector is known by its index in `scores`, which has kBlock entries for each block. Lanes past a
// block's size, and vectors that have been ruled out or handed on, score infinity.
struct RoughScores {
    static constexpr size_t kListedAtOnce = 3;  // blocks, which may pass the capacity

    std::vector<Block> blocks;
    AlignedVector<float> scores;
    AlignedVector<uint32_t> chosen;    // room for the index of every vector
    size_t scanned, listed, capacity;  // blocks
    float margin;                      // how far a rough score may be from the true one
    float limit;                       // blocks with no score up to this may have been dropped
    Selector selector;

    size_t size() const { return scanned * kBlock; }
    const Block& block_of(uint32_t index) const { return blocks[index / kBlock]; }

    void clear();
    void reserve(size_t block_count);

    // A rough score that none of the best `count` vectors exceeds.
    float limit_for(size_t count);
    // Writes to `chosen` the vectors that score up to `highest`, and returns how many.
    size_t choose_up_to(float highest);
    // Drops the blocks with no score up to `limit`. Their old numbers, for the rest, are in
    // `chosen`.
    void drop_blocks();
};

}  // namespace vlq
