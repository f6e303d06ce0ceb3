#include "core/search/top_k.h"

namespace vlq {

void TopK::drop_above(float limit) {
    if (size_ == 0) return;
    const size_t padded = pad(keys_.data(), size_);
    uint32_t* kept = at_least(indices_, padded + kPanel);
    size_ = kernels().indices_at_most(keys_.data(), padded, std::min(limit, FLT_MAX), kept);
    for (size_t i = 0; i < size_; ++i) keys_[i] = keys_[kept[i]], sources_[i] = sources_[kept[i]];
}

// Counting the keys below each key is quadratic, but has no branch to mispredict.
void TopK::sort() {
    constexpr size_t kMostCounted = 512;
    Entry* sorted = at_least(sorted_, size_);
    if (size_ > kMostCounted) {
        for (size_t i = 0; i < size_; ++i) sorted[i] = {key(i), id(i)};
        std::sort(sorted, sorted + size_);
        return;
    }
    const size_t padded = pad(keys_.data(), size_);
    uint32_t *ranks = at_least(indices_, padded), *taken = at_least(taken_, padded);
    kernels().count_below(keys_.data(), padded, ranks);
    std::fill_n(taken, size_, 0);
    for (size_t i = 0; i < size_; ++i) {
        const Entry entry{key(i), id(i)};
        size_t at = ranks[i] + taken[ranks[i]]++;  // equal keys share a rank
        for (; at > ranks[i] && entry < sorted[at - 1]; --at) sorted[at] = sorted[at - 1];
        sorted[at] = entry;
    }
}

void TopK::write(const Query& query, size_t k, float* distances, idx_t* labels) {
    if (const size_t whole = round_up(k, kPanel); size_ > whole + kPanel)
        drop_above(kernels().kth_limit(keys_.data(), pad(keys_.data(), size_), k, whole - k + 4));
    if (size_) sort();
    const size_t found = std::min(k, size_);
    for (size_t i = 0; i < found; ++i) {
        distances[i] = query.reported(sorted_[i].key);
        labels[i] = sorted_[i].id;
    }
    std::fill(distances + found, distances + k, query.metric == Metric::l2 ? FLT_MAX : -FLT_MAX);
    std::fill(labels + found, labels + k, -1);
}

}  // namespace vlq
