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

// What a vector's record holds beside its PQ bytes. A block has each part as a column.
enum class Record {
    lambda,           // a lambda byte, the PQ bytes: for inner product
    lambda_and_bias,  // a lambda byte, the PQ bytes, a float16 bias
    compact,          // the PQ bytes, and 16 bits for both lambda and bias. See compact.h.
};

struct BlockLayout {
    Record record;
    size_t pq_bytes;
    size_t first_pq_column;  // 0 or 1
    size_t record_bytes;
};

}  // namespace vlq
