// What a search knows of a region before it scans it.
#pragma once

#include <memory>
#include <vector>

#include "core/model/model.h"

namespace vlq {

// A region is ranked as a segment of its line, plus a penalty. With lambda in [low, high]:
//   L2:            min |y - anchor(lambda)|^2 + penalty
//   inner product: min -<y, anchor(lambda)> + |y| penalty
// Under Tables::rank_whole_lines the L2 segment is unbounded instead.
struct Summary {
    static constexpr uint16_t kEmpty = 0x7c00;  // float16 infinity

    uint8_t low = 0, high = 0;  // lambda bytes
    uint16_t penalty = kEmpty;  // float16, in units of penalty_unit()
};

float penalty_unit(const Model& model, size_t cell);

// Sums over a region's vectors. They are integers, so shards add theirs up in any order and get
// exactly those of the whole index.
struct Moments {
    static constexpr size_t kFields = 4;

    int64_t count = 0, lambda_sum = 0, lambda_square_sum = 0, energy_sum = 0;

    // Counts in the vector whose PQ bytes lie `stride` apart.
    void add(const Model& model, uint8_t lambda, const uint8_t* pq, size_t stride = 1);
};

// The nedge summaries of a cell, from its nedge moments.
void summarize(const Model& model, size_t cell, const Moments* moments, Summary* summaries);

// The regions of a whole index, by which one of its shards can choose the same ones.
struct RegionStatistics : std::enable_shared_from_this<RegionStatistics> {
    RegionStatistics(const Model& model, const Moments* moments);  // nlist x nedge of them

    std::vector<uint64_t> sizes;
    std::vector<Summary> summaries;
};

}  // namespace vlq
