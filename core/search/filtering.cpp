// Asking a filter about as few of the scanned vectors as will do.
#include <cmath>

#include "core/search/scanner.h"
#include "core/support/prefetch.h"

namespace vlq {
namespace {

template <class Use>
auto with_filter(const SearchOptions& options, Use use) {
    if (options.as_bitmap.bits) return use(options.as_bitmap);
    if (options.as_method.method) return use(options.as_method);
    return use(std::cref(options.filter));
}

// The first of the ids from `position` on that passes, or `size`.
template <class Id, class Filter>
size_t next_passing(Filter filter, const uint8_t* ids, size_t position, size_t size) {
    while (position < size && !filter(load_id(ids + position * sizeof(Id), sizeof(Id)))) ++position;
    return position;
}

}  // namespace

// Where few pass, the filter would be asked about most vectors anyway. Asking in the order of
// storage is several times cheaper, and leaves few blocks to scan.
bool Scanner::scan_if_few_pass(SearchStats& stats) {
    if (!options_->filter || k_ == 0 || options_->max_codes) return false;
    size_t vectors = 0;
    for (const Probe& probe : lines_->probes()) vectors += probe.view.size;
    // A bitmap that stays in the cache answers faster than a scan.
    const bool cheap = options_->as_bitmap.bits && options_->as_bitmap.bytes <= 1 << 21;
    const size_t worth = std::max(16 * std::max(k_, kLeastSample), cheap ? vectors / 32 : 0);
    const size_t most = std::min({worth, vectors / 8, size_t(1) << 16});
    const size_t passed =
        with_filter(*options_, [&](auto filter) { return list_passing(filter, vectors, most); });
    if (passed == SIZE_MAX) return listed_ = 0, false;

    scan();
    float* own = at_least(refined_, passed);
    for (size_t i = 0; i < passed; ++i) own[i] = scores_[shortlist_[i]];
    std::fill_n(scores_.data(), scanned_ * kBlock, INFINITY);
    for (size_t i = 0; i < passed; ++i) scores_[shortlist_[i]] = own[i];
    filtered_ = scanned_, checked_ = FLT_MAX;
    stats.scanned += vectors, stats.cells += lines_->probes().size();
    return true;
}

// Lists the blocks of the probed vectors that pass, and writes their places to shortlist_. Returns
// how many they are, or SIZE_MAX as soon as they look like being more than `most`.
template <class Filter>
size_t Scanner::list_passing(Filter filter, size_t vectors, size_t most) {
    constexpr size_t kByChance = 8;
    reserve(std::max(capacity_, most + kByChance + 1));
    const std::vector<Probe>& probes = lines_->probes();
    const auto ids_of = [&](const CellView& cell) { return cell.data + cell.size * record_; };
    size_t passed = 0, asked = 0;
    for (size_t p = 0; p < probes.size(); asked += probes[p++].view.size) {
        if (p + 1 < probes.size()) prefetch(ids_of(probes[p + 1].view), 512);
        const CellView& cell = probes[p].view;
        const auto next =
            cell.id_bytes == 4 ? next_passing<uint32_t, Filter> : next_passing<uint64_t, Filter>;
        size_t edge = 0;
        for (size_t i = 0; (i = next(filter, ids_of(cell), i, cell.size)) < cell.size; ++i) {
            if (passed > kByChance && (passed - kByChance) * vectors > most * (asked + i))
                return SIZE_MAX;
            while (cell.offsets[edge + 1] <= i) ++edge;
            const size_t lane = (i - cell.offsets[edge]) % kBlock, first = i - lane;
            Block block = block_of(Pick{uint32_t(p << 8 | edge)});
            block.data = cell.data + first * record_;
            block.size = uint32_t(std::min<size_t>(kBlock, cell.offsets[edge + 1] - first));
            if (!listed_ || blocks_[listed_ - 1].data != block.data) blocks_[listed_++] = block;
            shortlist_[passed++] = uint32_t((listed_ - 1) * kBlock + lane);
        }
    }
    return passed;
}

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
    return with_filter(*options_,
                       [&](auto filter) { return apply(filter, first, end, low, high); });
}

template <class Filter>
size_t Scanner::apply(Filter filter, size_t first, size_t end, float low, float high) {
    constexpr size_t kTogether = 64;
    size_t passed = 0;
    float* scores = &scores_[first * kBlock];
    uint32_t* listed = shortlist_.data();
    const auto id_of = [&](size_t i) {
        return rescorer_.id_source(blocks_[first + listed[i] / kBlock], listed[i] % kBlock);
    };
    size_t count = kernels().indices_at_most(scores, (end - first) * kBlock, high, listed),
           fresh = 0;
    for (size_t i = 0; i < count; ++i) listed[fresh] = listed[i], fresh += scores[listed[i]] > low;
    for (size_t begin = 0; begin < fresh; begin += kTogether) {
        IdSource ids[kTogether];
        count = std::min(kTogether, fresh - begin);
        for (size_t i = 0; i < count; ++i) __builtin_prefetch((ids[i] = id_of(begin + i)).address);
        for (size_t i = 0; i < count; ++i)
            filter(ids[i].id()) ? void(++passed) : void(scores[listed[begin + i]] = INFINITY);
    }
    return passed;
}

}  // namespace vlq
