#include "core/search/scanner.h"

#include <cmath>
#include <utility>

#include "core/search/paper_scan.h"
#include "core/support/knob.h"
#include "core/support/prefetch.h"

namespace vlq {
namespace {

constexpr size_t kFirstCapacity = 1024;  // blocks
constexpr size_t kAtOnce = 3;            // blocks listed together
constexpr size_t kLeastSample = 12;      // candidates from which a spread is judged

}  // namespace

void Scanner::start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
                    const Query& query, size_t k, float limit) {
    model_ = &regions.model(), options_ = &options, lines_ = &lines, query_ = &query;
    k_ = k, radius_ = limit, limit_ = FLT_MAX, record_ = regions.record_bytes();
    covered_ = narrowed_ = scanned_ = listed_ = 0;
    reserve(kFirstCapacity);

    const Shape& shape = model_->shape;
    kept_ = shape.sq_bits ? shortlist_size(k, options.k_factor) : k;
    if (options.goes_on()) kept_ = std::max(kept_, kLeastSample);
    table_ = {at_least(table_bytes_, (shape.m + 1) * shape.ksub()), shape.m, shape.nbits, 0, 0};
    if (options.kernel == Kernel::bias)
        kernels().quantize_table(query.products, query.factor, table_);
    // A sum of m rounded entries is off by at most m / 2 steps, with a deviation of sqrt(m / 12).
    // Top-k allows 3.5 deviations each way; a range search misses nothing.
    const float m = float(shape.m), steps = k ? std::min(m / 2, std::sqrt(m)) : m / 2;
    margin_ = steps * table_.step + kFloatError * query.norm;
    rescorer_.start(regions, options, lines, query);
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
    for (size_t b = scanned_; b < std::min(listed_, scanned_ + kBlocksAhead); ++b)
        prefetch(blocks_[b].data, std::min<size_t>(blocks_[b].size * record_, 256));
}

template <bool Partial>
size_t Scanner::list_blocks(const Pick* picks, size_t n, size_t part) {
    const float lambda_min = model_->tables.lambda_min, lambda_step = model_->tables.lambda_step;
    const size_t record = record_;
    Block *next = blocks_.data() + listed_, *full = blocks_.data() + capacity_;
    size_t vectors = 0;
    for (const Pick* pick = picks; pick < picks + n; ++pick) {
        const Probe& probe = lines_->probe(*pick);
        const uint64_t* offsets = probe.view.offsets + pick->edge();
        const float difference = lines_->difference(*pick), score = lines_->score(*pick);
        const float base = probe.distance + lambda_min * difference;
        const float slope = lambda_step * difference, bias_scale = probe.bias_scale;
        const uint32_t region = pick->bits;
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
            for (size_t b = 0; b < (Partial ? 1 : kAtOnce); ++b) {
                const size_t width = std::min(kBlock, left);
                *next = {data, uint32_t(width), region, base, slope, bias_scale, score};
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
    size_t kept = 0;
    if (k_) {
        narrow();
        const size_t count = shortlist(limit_);
        for (size_t i = 0, last = SIZE_MAX; i < count; ++i) {
            if (shortlist_[i] / kBlock == last) continue;
            last = shortlist_[i] / kBlock;
            blocks_[kept] = blocks_[last];
            std::memmove(&scores_[kept++ * kBlock], &scores_[last * kBlock],
                         kBlock * sizeof(float));
        }
    } else {
        rescore_within_radius();
    }
    narrowed_ = scanned_ = listed_ = kept;
    if (kept > capacity_ / 2) reserve(2 * capacity_);
}

// A rough score that none of the best `count` vectors exceeds.
float Scanner::limit_for(size_t count) {
    return std::min(limit_,
                    selector_.limit(scores_.data(), scanned_ * kBlock, count) + 2 * margin_);
}

size_t Scanner::shortlist(float limit) {
    return kernels().indices_at_most(scores_.data(), scanned_ * kBlock, limit, shortlist_.data());
}

// Asking the filter costs more than scanning, so it is asked about the best vectors first, and
// about as many more as the share that passed suggests.
void Scanner::narrow() {
    if (narrowed_ == scanned_) return;
    if (!options_->filter) {
        limit_ = limit_for(kept_);
    } else {
        float checked = -INFINITY;
        for (size_t count = 3 * kept_, passed = 0; checked < limit_;) {
            const float further = count > scanned_ * kBlock / 8 ? limit_ : limit_for(count);
            passed += filter_between(checked, further);
            checked = further;
            if (const float enough = limit_for(kept_); enough <= checked) limit_ = enough;
            count = std::min<size_t>(count * std::clamp<size_t>(3 * kept_ / (passed + 1), 2, 64),
                                     UINT32_MAX);
        }
    }
    narrowed_ = scanned_;
}

// Makes the new scores in (low, high] infinite where the filter says no. Returns how many pass.
size_t Scanner::filter_between(float low, float high) {
    float* scores = &scores_[narrowed_ * kBlock];
    const Block* blocks = &blocks_[narrowed_];
    const uint32_t* listed = shortlist_.data();
    const size_t count =
        kernels().indices_at_most(scores, (scanned_ - narrowed_) * kBlock, high, shortlist_.data());
    constexpr size_t kAhead = 64;
    size_t passed = 0;
    for (size_t begin = 0; begin < count; begin += kAhead) {
        const size_t n = std::min(kAhead, count - begin);
        IdSource ids[kAhead], first{};
        for (size_t i = 0, block = SIZE_MAX; i < n; ++i) {
            const size_t at = listed[begin + i];
            if (at / kBlock != block) first = rescorer_.id_source(blocks[block = at / kBlock], 0);
            ids[i] = {first.address + at % kBlock * size_t(first.value), first.value};
            __builtin_prefetch(ids[i].address);
        }
        for (size_t i = 0; i < n; ++i) {
            float& score = scores[listed[begin + i]];
            if (score <= low) continue;
            const bool passes = options_->filter(ids[i].id());
            passed += passes;
            score = passes ? score : INFINITY;
        }
    }
    return passed;
}

// A vector that is among the best would still be if its region scored worse, by as much as it is
// ahead of the last of them. Regions that score worse than that allows for any of those vectors,
// by a multiple of how much they differ in it, are out of reach.
float Scanner::reach() {
    narrow();
    const size_t wanted =
        std::min(kept_, std::max(model_->shape.sq_bits ? 2 * k_ : k_, kLeastSample));
    const float last = std::min(limit_, selector_.limit(scores_.data(), scanned_ * kBlock, wanted));
    if (last == FLT_MAX) return FLT_MAX;
    const size_t count = shortlist(last);
    double sum = 0, squares = 0, most = -INFINITY;
    for (size_t i = 0; i < count; ++i) {
        const double lead =
            double(blocks_[shortlist_[i] / kBlock].region_score) - scores_[shortlist_[i]];
        sum += lead, squares += lead * lead, most = std::max(most, lead);
    }
    const double mean = sum / double(count);
    const double deviation = std::sqrt(std::max(0., squares / double(count) - mean * mean));
    const double reach =
        last + std::max(most + KNOB("R1", 0.5) * deviation, mean + KNOB("R2", 2.5) * deviation);
    return count && reach < FLT_MAX ? float(reach) : FLT_MAX;
}

void Scanner::finish() {
    scan();
    if (scanned_ == 0) return;
    if (k_ == 0) return rescore_within_radius();
    if (model_->shape.sq_bits) return rescore_by_second_code();
    narrow();
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), shortlist(limit_));
}

// Nothing bounds what a second code adds, so with one, every vector is rescored.
void Scanner::rescore_within_radius() {
    // A radius may be far smaller than the rounding of a bias, which is below 2^15 scales.
    float bias_rounding = 0;
    for (size_t b = 0; model_->shape.has_bias() && b < scanned_; ++b)
        bias_rounding = std::max(bias_rounding, 8 * blocks_[b].bias_scale);
    float limit = radius_ - query_->norm - table_.floor + margin_ + bias_rounding;
    if (model_->shape.sq_bits || limit > FLT_MAX) limit = FLT_MAX;
    if (options_->filter) filter_between(-INFINITY, limit);
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), shortlist(limit));
    found().drop_above(radius_);
}

// The best by the first code are ranked first. How far the second code moves their keys then shows
// which of the others could still overtake the k-th.
void Scanner::rescore_by_second_code() {
    if (options_->filter) narrow();
    const size_t n = scanned_ * kBlock;
    size_t left = shortlist_size(k_, options_->k_factor);
    float* scores = scores_.data();
    uint32_t* listed = shortlist_.data();
    double sum = 0, squares = 0, ranked = 0;
    const auto rank_up_to = [&](float limit) {
        size_t count = shortlist(std::min(limit, limit_));
        if (count > left) count = selector_.choose(scores, n, left, listed);
        const float* keys = rescorer_.add(blocks_.data(), scores, listed, count);
        for (size_t i = 0; i < count; ++i) {
            const double move = double(keys[i]) - std::exchange(scores[listed[i]], INFINITY);
            sum += move, squares += move * move;
        }
        ranked += double(count), left -= count;
    };
    const float first =
        selector_.limit(scores, n, std::min(left, k_ + k_ / 2 + kLeastSample / 2 + 4));
    rank_up_to(first);
    if (left == 0 || first == FLT_MAX) return;
    const double mean = sum / ranked,
                 deviation = std::sqrt(std::max(0., squares / ranked - mean * mean));
    const double limit = found().kth_key(k_) - mean + KNOB("SZ", 3) * deviation;
    if (!(limit < first)) rank_up_to(limit < FLT_MAX ? float(limit) : FLT_MAX);
}

}  // namespace vlq
