// Asking a filter about as few of the scanned vectors as will do.
#include <cmath>

#include "core/search/scanner.h"
#include "core/support/prefetch.h"

namespace vlq {

// limit_for() among the vectors that pass. Asking the filter costs more than scanning, so it is
// asked about the best first, and then about as many more as the share that passed suggests.
float Scanner::filtered_limit_for(size_t count) {
    if (!options_->filter) return limit_for(count);
    size_t passed = filter_up_to(checked_), asked = count;
    for (size_t growth = 3;; growth = std::clamp<size_t>(2 * count / (passed + 1), 2, 64)) {
        if (checked_ > -INFINITY)
            if (const float limit = limit_for(count); limit <= checked_) return limit;
        asked = std::min(asked, scanned_ * kBlock) * growth;
        passed += filter_up_to(asked > scanned_ * kBlock / 4 ? limit_ : limit_for(asked));
    }
}

// Makes the scores up to `limit` infinite where the filter says no. Returns how many more pass.
size_t Scanner::filter_up_to(float limit) {
    if (!options_->filter || limit == -INFINITY) return 0;
    size_t passed = limit > checked_ ? filter_between(0, filtered_, checked_, limit) : 0;
    checked_ = std::max(checked_, limit);
    passed += filter_between(filtered_, scanned_, -INFINITY, checked_);
    filtered_ = scanned_;
    return passed;
}

// The same for the scores in (low, high] of a range of blocks.
size_t Scanner::filter_between(size_t first, size_t end, float low, float high) {
    if (options_->as_bitmap.bits) return apply(options_->as_bitmap, first, end, low, high);
    if (options_->as_method.method) return apply(options_->as_method, first, end, low, high);
    return apply(std::cref(options_->filter), first, end, low, high);
}

template <class Filter>
size_t Scanner::apply(Filter filter, size_t first, size_t end, float low, float high) {
    constexpr size_t kAhead = 8;
    size_t passed = 0;
    if (high == FLT_MAX) {
        for (size_t b = first; b < end; ++b) {
            if (b + kAhead < end) prefetch(rescorer_.id_source(blocks_[b + kAhead], 0).address, 64);
            IdSource id = rescorer_.id_source(blocks_[b], 0);
            float* score = &scores_[b * kBlock];
            for (float* last = score + blocks_[b].size; score < last;
                 ++score, id.address += id.value)
                if (*score > low && *score <= high)
                    filter(id.id()) ? void(++passed) : void(*score = INFINITY);
        }
        return passed;
    }
    float* scores = &scores_[first * kBlock];
    uint32_t* listed = shortlist_.data();
    const auto id_of = [&](size_t i) {
        return rescorer_.id_source(blocks_[first + listed[i] / kBlock], listed[i] % kBlock);
    };
    size_t count = kernels().indices_at_most(scores, (end - first) * kBlock, high, listed),
           fresh = 0;
    for (size_t i = 0; i < count; ++i) listed[fresh] = listed[i], fresh += scores[listed[i]] > low;
    for (size_t begin = 0; begin < fresh; begin += 8 * kAhead) {
        IdSource ids[8 * kAhead];
        count = std::min(8 * kAhead, fresh - begin);
        for (size_t i = 0; i < count; ++i) __builtin_prefetch((ids[i] = id_of(begin + i)).address);
        for (size_t i = 0; i < count; ++i)
            filter(ids[i].id()) ? void(++passed) : void(scores[listed[begin + i]] = INFINITY);
    }
    return passed;
}

}  // namespace vlq
