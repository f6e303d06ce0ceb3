#include "core/search/rough_scores.h"

#include <algorithm>
#include <cstring>

namespace vlq {

void RoughScores::clear() {
    scanned = listed = 0;
    limit = FLT_MAX;
}

void RoughScores::reserve(size_t block_count) {
    at_least(blocks, block_count + kListedAtOnce + kBlockGroup + kBlocksAhead);
    at_least(scores, (block_count + kListedAtOnce + kBlockGroup) * kBlock);
    at_least(chosen, (block_count + kListedAtOnce) * kBlock + kPanel);
    capacity = block_count;
}

float RoughScores::limit_for(size_t count) {
    const float found = selector.limit(scores.data(), size(), count) + 2 * margin;
    return std::max(std::min(limit, found), -FLT_MAX);
}

size_t RoughScores::choose_up_to(float highest) {
    return kernels().indices_at_most(scores.data(), size(), highest, chosen.data());
}

void RoughScores::drop_blocks() {
    const uint32_t* kept = chosen.data();
    scanned = listed = kernels().blocks_at_most(scores.data(), scanned, limit, chosen.data());
    for (size_t i = 0; i < scanned; ++i) {
        if (kept[i] == i) continue;
        blocks[i] = blocks[kept[i]];
        std::memcpy(&scores[i * kBlock], &scores[kept[i] * kBlock], kBlock * sizeof(float));
    }
}

}  // namespace vlq
