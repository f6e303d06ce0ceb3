#include "core/search/scanner.h"

#include <cmath>
#include <utility>

#include "core/search/paper_scan.h"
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
    k_ = k, radius_ = limit, limit_ = FLT_MAX, checked_ = -INFINITY,
    record_ = regions.record_bytes();
    covered_ = filtered_ = scanned_ = listed_ = 0;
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
            const Block whole{data, kBlock, region, base, slope, bias_scale, score};
            for (; !Partial && left > kAtOnce * kBlock && next < full; left -= kBlock) {
                *next = whole;
                next++->data = std::exchange(data, data + kBlock * record);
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

// The same among the vectors that pass the filter. Asking it costs more than scanning, so it is
// asked about the best first, and then about as many more as the share that passed suggests.
float Scanner::filtered_limit_for(size_t count) {
    if (!options_->filter) return limit_for(count);
    size_t passed = filter_up_to(checked_), asked = count;
    for (size_t growth = 3;; growth = std::clamp<size_t>(3 * count / (passed + 1), 2, 64)) {
        if (checked_ > -INFINITY)
            if (const float limit = limit_for(count); limit <= checked_) return limit;
        asked = std::min(asked, scanned_ * kBlock) * growth;
        passed += filter_up_to(asked > scanned_ * kBlock / 8 ? limit_ : limit_for(asked));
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
    constexpr size_t kAhead = 8;
    const auto& filter = options_->filter;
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

// A vector that is among the best would still be if its region scored worse, by as much as it is
// ahead of the last of them. Regions that score worse than that allows for any of those vectors,
// by a multiple of how much they differ in it, are out of reach.
float Scanner::reach() {
    const size_t wanted =
        std::min(kept_, std::max(model_->shape.sq_bits ? 2 * k_ : k_, kLeastSample));
    if (options_->filter) filtered_limit_for(wanted);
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
    const double usual = mean + 2.5 * deviation;  // which a few vectors can easily understate
    const double reach = last + (count < 32 ? std::max(usual, most + deviation / 2) : usual);
    return count && reach < FLT_MAX ? float(reach) : FLT_MAX;
}

void Scanner::finish() {
    scan();
    if (scanned_ == 0) return;
    if (k_ == 0) return rescore_within_radius();
    if (model_->shape.sq_bits) return rescore_by_second_code();
    const size_t count = shortlist(filtered_limit_for(k_));
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), count);
}

// Nothing bounds what a second code adds, so with one, that of every vector is read.
void Scanner::rescore_within_radius() {
    // A radius may be far smaller than the rounding of a bias, which is below 2^15 scales.
    float bias_rounding = 0;
    for (size_t b = 0; model_->shape.has_bias() && b < scanned_; ++b)
        bias_rounding = std::max(bias_rounding, 8 * blocks_[b].bias_scale);
    const float limit =
        std::min(radius_ - query_->norm - table_.floor + margin_ + bias_rounding, FLT_MAX);
    if (model_->shape.sq_bits) {
        const size_t count = shortlist(FLT_MAX);
        const float* terms = rescorer_.second_terms(blocks_.data(), shortlist_.data(), count);
        for (size_t i = 0; i < count; ++i) scores_[shortlist_[i]] += terms[i];
    }
    if (options_->filter) filter_between(0, scanned_, -INFINITY, limit);
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), shortlist(limit));
    found().drop_above(radius_);
}

// The best by the first code are ranked first. How far the second code moves their scores then
// shows which of the others could still overtake the k-th.
void Scanner::rescore_by_second_code() {
    const size_t n = scanned_ * kBlock, most = std::min(n, shortlist_size(k_, options_->k_factor));
    float *scores = scores_.data(), *refined = at_least(refined_, most + kPanel);
    uint32_t *listed = shortlist_.data(), *ranked = at_least(ranked_, most);
    size_t done = 0;
    double sum = 0, squares = 0, lowest = 0;
    const auto rank_up_to = [&](float limit) {
        filter_up_to(limit = std::min(limit, limit_));
        size_t count = shortlist(limit);
        if (count > most - done) count = selector_.choose(scores, n, most - done, listed);
        const float* terms = rescorer_.second_terms(blocks_.data(), listed, count);
        for (size_t i = 0; i < count; ++i, ++done) {
            ranked[done] = listed[i];
            refined[done] = std::exchange(scores[listed[i]], INFINITY) + terms[i];
            sum += terms[i], squares += double(terms[i]) * terms[i];
            lowest = std::min<double>(lowest, terms[i]);
        }
        return kernels().kth_limit(refined, pad(refined, done), k_, k_ / 16);
    };
    const size_t at_first = std::min(most, 2 * k_ + kLeastSample);
    if (options_->filter) filtered_limit_for(at_first);
    const float first = selector_.limit(scores, n, at_first);
    float kth = rank_up_to(first);
    // Under L2 the moves grow with the distance, so each round may show the need for another.
    for (double reached = first; done < most && reached < FLT_MAX;) {
        const double mean = sum / double(done), square = squares / double(done);
        const double deviation = std::sqrt(std::max(0., mean > 0 ? square : square - mean * mean));
        const double limit =
            kth + margin_ / 2 + std::max(3 * deviation - std::min(mean, 0.), -1.25 * lowest);
        if (limit <= reached + (reached == first ? 0 : deviation / 4)) break;
        kth = rank_up_to(float(reached = limit < FLT_MAX ? limit : FLT_MAX));
    }
    const size_t count = kernels().indices_at_most(refined, round_up(done, kPanel),
                                                   std::min(kth + 2 * margin_, FLT_MAX), listed);
    for (size_t i = 0; i < count; ++i) listed[i] = ranked[listed[i]];
    rescorer_.add(blocks_.data(), scores, listed, count);
}

}  // namespace vlq
