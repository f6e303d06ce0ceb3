#include "core/search/filtering.h"

#include <cmath>

#include "core/search/shortlist_rule.h"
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

void Filtering::start(const SearchOptions& options, const LineSelector& lines,
                      size_t record_bytes) {
    options_ = &options;
    lines_ = &lines;
    record_ = record_bytes;
    answers_ = {};
    clear();
}

void Filtering::clear() {
    asked_blocks_ = 0;
    asked_limit_ = -INFINITY;
}

// The constants are where the two ways took equal time in benchs/filters.py, on photo-sift.
bool Filtering::list_if_few_pass(size_t first, size_t vectors, size_t k) {
    constexpr size_t kPassingPerResult = 16;
    // A bitmap that stays in the cache answers faster than a scan, so more may pass.
    constexpr size_t kCachedBitmapBytes = size_t(1) << 21, kVectorsPerPassingByBitmap = 32;
    constexpr size_t kLeastVectorsPerPassing = 8;     // or most blocks would be scanned anyway
    constexpr size_t kMostPassing = size_t(1) << 16;  // bounds the memory for their blocks

    size_t most = kPassingPerResult * std::max(k, shortlist_rule::kLeastSample);
    if (options_->as_bitmap.bits && options_->as_bitmap.bytes <= kCachedBitmapBytes)
        most = std::max(most, vectors / kVectorsPerPassingByBitmap);
    most = std::min({most, vectors / kLeastVectorsPerPassing, kMostPassing});
    const bool few = with_filter(
        *options_, [&](auto filter) { return list_passing(filter, first, vectors, most); });
    if (!few) rough_.listed = 0;
    return few;
}

template <class Filter>
bool Filtering::list_passing(Filter filter, size_t first_probe, size_t vectors, size_t most) {
    constexpr size_t kByChance = 8;  // that may pass early without saying anything about the rest
    rough_.reserve(std::max(rough_.capacity, most + kByChance + 1));
    const std::vector<Probe>& probes = lines_->probes();
    const auto ids_of = [&](const CellView& cell) { return cell.data + cell.size * record_; };
    size_t passed = 0, asked = 0, listed = 0;
    for (size_t p = first_probe; p < probes.size(); asked += probes[p++].view.size) {
        if (p + 1 < probes.size()) prefetch(ids_of(probes[p + 1].view), 512);
        const CellView& cell = probes[p].view;
        const auto next =
            cell.id_bytes == 4 ? next_passing<uint32_t, Filter> : next_passing<uint64_t, Filter>;
        const size_t passed_before = passed;
        size_t edge = 0;
        for (size_t i = 0; (i = next(filter, ids_of(cell), i, cell.size)) < cell.size; ++i) {
            if (passed > kByChance && (passed - kByChance) * vectors > most * (asked + i)) {
                note_answers(i, passed - passed_before);
                return false;
            }
            while (cell.offsets[edge + 1] <= i) ++edge;
            const size_t lane = (i - cell.offsets[edge]) % kBlock, first = i - lane;
            Block block = lines_->block_of(lines_->pick_of(p, edge));
            block.data = cell.data + first * record_;
            block.size = uint32_t(std::min<size_t>(kBlock, cell.offsets[edge + 1] - first));
            if (!listed || rough_.blocks[listed - 1].data != block.data)
                rough_.blocks[listed++] = block;
            rough_.chosen[passed++] = uint32_t((listed - 1) * kBlock + lane);
        }
        note_answers(cell.size, passed - passed_before);
    }
    rough_.listed = listed;
    passing_ = passed;
    return true;
}

void Filtering::note_answers(size_t asked, size_t passed) {
    if (asked == 0) return;
    answers_.cells += 1;
    answers_.asked += double(asked);
    answers_.passed += double(passed);
    answers_.squares += double(passed) * double(passed) / double(asked);
}

// By Pearson's chi-squared, which chance keeps within a few sqrt(2 cells) of the number of cells.
bool Filtering::is_uneven() const {
    constexpr double kDeviations = 4;
    if (answers_.passed == 0) return false;
    const double chi_squared =
        answers_.squares * answers_.asked / answers_.passed - answers_.passed;
    return chi_squared > answers_.cells + kDeviations * std::sqrt(2 * answers_.cells);
}

void Filtering::rule_out_the_rest() {
    float* kept = at_least(passing_scores_, passing_);
    for (size_t i = 0; i < passing_; ++i) kept[i] = rough_.scores[rough_.chosen[i]];
    std::fill_n(rough_.scores.data(), rough_.size(), INFINITY);
    for (size_t i = 0; i < passing_; ++i) rough_.scores[rough_.chosen[i]] = kept[i];
    asked_blocks_ = rough_.scanned;
    asked_limit_ = FLT_MAX;
}

// Asking costs more than scanning, so the filter is asked about the best first, and then about as
// many more as the share that passed suggests.
float Filtering::limit_for(size_t count) {
    if (!options_->filter) return rough_.limit_for(count);
    size_t passed = ask_up_to(asked_limit_), asked = count;
    for (size_t growth = 3;; growth = std::clamp<size_t>(2 * count / (passed + 1), 2, 64)) {
        if (asked_limit_ > -INFINITY) {
            const float limit = rough_.limit_for(count);
            if (limit <= asked_limit_) return limit;
        }
        asked = std::min(asked, rough_.size()) * growth;
        passed += ask_up_to(asked > rough_.size() / 4 ? rough_.limit : rough_.limit_for(asked));
    }
}

void Filtering::drop_blocks_beyond(size_t count) {
    const auto drop = [&] {
        rough_.drop_blocks();
        const uint32_t* kept = rough_.chosen.data();
        asked_blocks_ = size_t(std::lower_bound(kept, kept + rough_.scanned, asked_blocks_) - kept);
    };
    if (rough_.limit < FLT_MAX) drop();  // most, so that drawing the new limit costs little
    rough_.limit = limit_for(count);
    asked_limit_ = rough_.limit;
    drop();
}

size_t Filtering::ask_up_to(float limit) {
    if (!options_->filter || limit == -INFINITY) return 0;
    size_t passed = 0;
    if (limit > asked_limit_) {
        passed = ask_between(0, asked_blocks_, asked_limit_, limit);
        asked_limit_ = limit;
    }
    passed += ask_between(asked_blocks_, rough_.scanned, -INFINITY, asked_limit_);
    asked_blocks_ = rough_.scanned;
    return passed;
}

// About the scores in (low, high] of a range of blocks.
size_t Filtering::ask_between(size_t first, size_t end, float low, float high) {
    return with_filter(*options_, [&](auto filter) { return ask(filter, first, end, low, high); });
}

template <class Filter>
size_t Filtering::ask(Filter filter, size_t first, size_t end, float low, float high) {
    constexpr size_t kTogether = 64;  // ids that are fetched before the first is needed
    float* scores = &rough_.scores[first * kBlock];
    uint32_t* listed = rough_.chosen.data();
    const size_t count = kernels().indices_at_most(scores, (end - first) * kBlock, high, listed);
    size_t fresh = 0, passed = 0;
    for (size_t i = 0; i < count; ++i) {
        listed[fresh] = listed[i];
        fresh += scores[listed[i]] > low;
    }
    for (const uint32_t* some = listed; some < listed + fresh; some += kTogether) {
        IdSource ids[kTogether];
        const size_t n = std::min(kTogether, size_t(listed + fresh - some));
        for (size_t i = 0; i < n; ++i) {
            ids[i] = rescorer_.id_source(rough_.blocks[first + some[i] / kBlock], some[i] % kBlock);
            __builtin_prefetch(ids[i].address);
        }
        for (size_t i = 0; i < n; ++i) {
            if (filter(ids[i].id()))
                ++passed;
            else
                scores[some[i]] = INFINITY;
        }
    }
    return passed;
}

}  // namespace vlq
