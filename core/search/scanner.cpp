// Listing and scanning blocks. What is made of their scores is in filtering.cpp and candidates.cpp.
#include "core/search/scanner.h"

#include <cmath>
#include <utility>

#include "core/search/paper_scan.h"
#include "core/support/prefetch.h"

namespace vlq {
namespace {

constexpr size_t kFirstCapacity = 1024;  // blocks
constexpr size_t kAtOnce = 3;            // blocks listed together

}  // namespace

void Scanner::start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
                    const Query& query, size_t k, float limit) {
    model_ = &regions.model(), options_ = &options, lines_ = &lines, query_ = &query;
    k_ = k, radius_ = limit, limit_ = FLT_MAX, checked_ = -INFINITY,
    record_ = regions.record_bytes();
    covered_ = filtered_ = scanned_ = listed_ = 0;
    reserve(kFirstCapacity);

    const Shape& shape = model_->shape;
    kept_ = shape.sq_bits ? shortlist_size(k, options.k_factor, options.k_factor_is_cap) : k;
    if (options.goes_on()) kept_ = std::max(kept_, kLeastSample);
    table_ = {at_least(table_bytes_, (shape.m + 1) * shape.ksub()), shape.m, shape.nbits, 0, 0};
    if (options.kernel == Kernel::bias)
        kernels().quantize_table(query.products, query.factor, table_);
    // A sum of m rounded entries is off by at most m / 2 steps, with a deviation of sqrt(m / 12).
    // Top-k allows 3.5 deviations each way; a range search misses nothing.
    const float m = float(shape.m), steps = k ? std::min(m / 2, std::sqrt(m)) : m / 2;
    margin_ = steps * table_.step + kFloatError * query.norm;
    rescorer_.start(regions, options, lines, query, k);
}

void Scanner::reserve(size_t capacity) {
    at_least(blocks_, capacity + kAtOnce + kBlockGroup + kBlocksAhead);
    at_least(scores_, (capacity + kAtOnce + kBlockGroup) * kBlock);
    at_least(shortlist_, (capacity + kAtOnce) * kBlock + kPanel);
    capacity_ = capacity;
}

void Scanner::list(const std::vector<Pick>& picks, SearchStats& stats) {
    const RegionStatistics* statistics = options_->statistics;
    size_t whole = picks.size(), part = 0;  // regions, and then vectors of the next one
    if (options_->max_codes || statistics) {
        const size_t cap = options_->max_codes ? options_->max_codes : SIZE_MAX;
        for (whole = 0; whole < picks.size() && covered_ < cap; ++whole) {
            const Probe& probe = lines_->probe(picks[whole]);
            const size_t edge = picks[whole].edge(), room = cap - covered_;
            const size_t size = probe.view.offsets[edge + 1] - probe.view.offsets[edge];
            covered_ +=
                statistics ? statistics->sizes[probe.cell * model_->shape.nedge + edge] : size;
            if (size > room) {
                part = room;
                break;
            }
        }
    }
    const size_t vectors = list_blocks<false>(picks.data(), whole, 0);
    if (!options_->max_codes && !statistics) covered_ += vectors;
    stats.scanned += vectors + part;
    if (part) {
        list_blocks<true>(&picks[whole], 1, part);
        scan();
        std::fill_n(&scores_[scanned_ * kBlock] - (0 - part) % kBlock, (0 - part) % kBlock,
                    INFINITY);
    }
    for (size_t b = scanned_; b < std::min(listed_, scanned_ + blocks_ahead(record_)); ++b)
        prefetch(blocks_[b].data, std::min<size_t>(blocks_[b].size * record_, 1024));
}

template <bool Partial>
size_t Scanner::list_blocks(const Pick* picks, size_t n, size_t part) {
    const size_t record = record_;
    Block *next = blocks_.data() + listed_, *full = blocks_.data() + capacity_;
    size_t vectors = 0;
    for (const Pick* pick = picks; pick < picks + n; ++pick) {
        const Probe& probe = lines_->probe(*pick);
        const uint64_t* offsets = probe.view.offsets + pick->edge();
        const Block whole = block_of(*pick);
        const uint8_t* data = probe.view.data + offsets[0] * record;
        size_t left = offsets[1] - offsets[0];
        vectors += left;
        // Most regions have one to three blocks, at random. Writing three, and counting only those
        // that exist, saves a mispredicted branch.
        do {
            if (__builtin_expect(next >= full, 0)) {
                listed_ = size_t(next - blocks_.data());
                make_room();
                next = blocks_.data() + listed_, full = blocks_.data() + capacity_;
            }
            for (; !Partial && left > kAtOnce * kBlock && next < full; left -= kBlock) {
                *next = whole;
                next++->data = std::exchange(data, data + kBlock * record);
            }
            for (size_t b = 0; b < (Partial ? 1 : kAtOnce); ++b) {
                const size_t width = std::min(kBlock, left);
                *next = whole;
                next->data = data, next->size = uint32_t(width);
                next += width > 0;
                data += width * record, left -= width;
            }
            if (Partial) part -= std::min(kBlock, part);
        } while (Partial ? part : left);
    }
    listed_ = size_t(next - blocks_.data());
    return vectors;
}

void Scanner::scan() {
    const size_t count = listed_ - scanned_;
    if (count == 0) return;
    Block* blocks = &blocks_[scanned_];
    float* scores = &scores_[scanned_ * kBlock];
    std::fill_n(blocks + count, kBlockGroup + kBlocksAhead,
                Block{blocks[count - 1].data, 0, 0, 0, 0, 0, 0});
    if (options_->kernel == Kernel::bias)
        kernels().scan(blocks, count, table_, model_->shape.has_bias(), scores);
    else
        paper_scan(*model_, *lines_, *query_, blocks, count, scores);
    scanned_ = listed_;
}

void Scanner::make_room() {
    scan();
    if (k_ == 0) {
        rescore_within_radius();
        scanned_ = listed_ = 0;
        return;
    }
    if (limit_ < FLT_MAX) drop_blocks();  // most, so that drawing the new limit costs little
    checked_ = limit_ = filtered_limit_for(kept_);
    drop_blocks();
    if (scanned_ > capacity_ / 2) reserve(2 * capacity_);
}

// Those with no score up to the limit.
void Scanner::drop_blocks() {
    uint32_t* kept = shortlist_.data();
    scanned_ = listed_ = kernels().blocks_at_most(scores_.data(), scanned_, limit_, kept);
    filtered_ = size_t(std::lower_bound(kept, kept + scanned_, filtered_) - kept);
    for (size_t i = 0; i < scanned_; ++i) {
        if (kept[i] == i) continue;
        blocks_[i] = blocks_[kept[i]];
        std::memcpy(&scores_[i * kBlock], &scores_[kept[i] * kBlock], kBlock * sizeof(float));
    }
}

// A rough score that none of the best `count` vectors exceeds.
float Scanner::limit_for(size_t count) {
    const float limit = selector_.limit(scores_.data(), scanned_ * kBlock, count) + 2 * margin_;
    return std::max(std::min(limit_, limit), -FLT_MAX);
}

size_t Scanner::shortlist(float limit) {
    return kernels().indices_at_most(scores_.data(), scanned_ * kBlock, limit, shortlist_.data());
}

}  // namespace vlq
