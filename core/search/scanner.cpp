#include "core/search/scanner.h"

#include <cmath>
#include <utility>

#include "core/search/paper_scan.h"
#include "core/search/shortlist_rule.h"
#include "core/support/prefetch.h"

namespace vlq {

using shortlist_rule::kLeastSample;

void Scanner::start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
                    const Query& query, const Goal& goal) {
    constexpr size_t kFirstCapacity = 1024;  // blocks, whose scores fit in the L2 cache
    constexpr size_t kStepCapacity = 4096;   // as each step re-ranks some vectors in vain
    model_ = &regions.model();
    options_ = &options;
    lines_ = &lines;
    query_ = &query;
    goal_ = goal;
    record_ = regions.record_bytes();
    covered_ = 0;
    rough_.clear();

    const Shape& shape = model_->shape;
    const bool stepwise = goal.best.depth > 0;
    uses_shortlist_ = !goal.is_range && (shape.sq_bits || stepwise);
    // A cap on the shortlist holds for the whole search, and reach() looks at all of it too.
    ends_step_when_full_ =
        uses_shortlist_ && (stepwise || (!options.k_factor_is_cap && !options.goes_on()));
    rough_.reserve(ends_step_when_full_ ? kStepCapacity : kFirstCapacity);
    kept_ = shape.sq_bits ? shortlist_size(goal.best.k, options.k_factor, options.k_factor_is_cap)
                          : goal.best.k;
    if (options.goes_on()) kept_ = std::max(kept_, kLeastSample);

    table_ = {at_least(table_bytes_, (shape.m + 1) * shape.ksub()), shape.m, shape.nbits, 0, 0};
    if (options.kernel == Kernel::bias)
        kernels().quantize_table(query.products, query.factor, table_);
    // A sum of m rounded entries is off by at most m / 2 steps, with a deviation of sqrt(m / 12).
    // Top-k allows 3.5 deviations each way; a range search misses nothing.
    const float m = float(shape.m), steps = goal.is_range ? m / 2 : std::min(m / 2, std::sqrt(m));
    table_error_ = steps * table_.step;
    float_error_ = model_->float_error() * query.norm;
    rough_.margin = table_error_ + float_error_;

    rescorer_.start(regions, options, lines, query, goal.is_range ? Rescorer::kAll : goal.best.k);
    filtering_.start(options, lines, record_);
    if (uses_shortlist_) shortlist_.start(shape, options, goal.best);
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
        const size_t beyond = round_up(part, kBlock) - part;  // lanes of the last block
        std::fill_n(&rough_.scores[rough_.size() - beyond], beyond, INFINITY);
    }
    const size_t end = std::min(rough_.listed, rough_.scanned + blocks_ahead(record_));
    for (size_t b = rough_.scanned; b < end; ++b)
        prefetch(rough_.blocks[b].data, std::min<size_t>(rough_.blocks[b].size * record_, 1024));
}

template <bool Partial>
size_t Scanner::list_blocks(const Pick* picks, size_t n, size_t part) {
    constexpr size_t kAtOnce = RoughScores::kListedAtOnce;
    const size_t record = record_;
    Block* next = rough_.blocks.data() + rough_.listed;
    Block* full = rough_.blocks.data() + rough_.capacity;
    size_t vectors = 0;
    for (const Pick* pick = picks; pick < picks + n; ++pick) {
        const Probe& probe = lines_->probe(*pick);
        const uint64_t* offsets = probe.view.offsets + pick->edge();
        const Block whole = lines_->block_of(*pick);
        const uint8_t* data = probe.view.data + offsets[0] * record;
        size_t left = offsets[1] - offsets[0];
        vectors += left;
        // Most regions have one to three blocks, at random. Writing three, and counting only those
        // that exist, saves a mispredicted branch.
        do {
            if (__builtin_expect(next >= full, 0)) {
                rough_.listed = size_t(next - rough_.blocks.data());
                make_room();
                next = rough_.blocks.data() + rough_.listed;
                full = rough_.blocks.data() + rough_.capacity;
            }
            for (; !Partial && left > kAtOnce * kBlock && next < full; left -= kBlock) {
                *next = whole;
                next++->data = std::exchange(data, data + kBlock * record);
            }
            for (size_t b = 0; b < (Partial ? 1 : kAtOnce); ++b) {
                const size_t width = std::min(kBlock, left);
                *next = whole;
                next->data = data;
                next->size = uint16_t(width);
                next += width > 0;
                data += width * record;
                left -= width;
            }
            if (Partial) part -= std::min(kBlock, part);
        } while (Partial ? part : left);
    }
    rough_.listed = size_t(next - rough_.blocks.data());
    return vectors;
}

void Scanner::scan() {
    const size_t count = rough_.listed - rough_.scanned;
    if (count == 0) return;
    Block* blocks = &rough_.blocks[rough_.scanned];
    float* scores = &rough_.scores[rough_.size()];
    std::fill_n(blocks + count, kBlockGroup + kBlocksAhead,
                Block{blocks[count - 1].data, 0, 0, 0, 0, 0, 0, 0});
    rough_.margin = lines_->largest_gain() * table_error_ + float_error_;
    if (options_->kernel == Kernel::bias)
        kernels().scan(blocks, count, table_, model_->layout, scores);
    else
        paper_scan(*model_, *lines_, *query_, blocks, count, scores);
    rough_.scanned = rough_.listed;
}

bool Scanner::scan_if_few_pass(size_t first, SearchStats& stats) {
    if (!options_->filter || goal_.is_range || options_->max_codes) return false;
    const std::vector<Probe>& probes = lines_->probes();
    size_t vectors = 0;
    for (size_t p = first; p < probes.size(); ++p) vectors += probes[p].view.size;
    if (!filtering_.list_if_few_pass(first, vectors, goal_.best.k)) return false;
    scan();
    filtering_.rule_out_the_rest();
    covered_ += vectors;
    stats.scanned += vectors;
    stats.cells += probes.size() - first;
    return true;
}

void Scanner::end_step() {
    scan();
    if (goal_.is_range)
        rescore_within_radius();
    else
        shortlist_.take();
    rough_.clear();
    filtering_.clear();
}

void Scanner::make_room() {
    if (goal_.is_range || ends_step_when_full_) return end_step();
    scan();
    filtering_.drop_blocks_beyond(kept_);
    if (rough_.scanned > rough_.capacity / 2) rough_.reserve(2 * rough_.capacity);
}

// A vector's lead is its region's score less its own. Over the best vectors so far, let the leads
// have the mean m and the deviation s, and let the last of them score t. Then
//   reach = t + m + kDeviations s.
// With the constants below, a search of the data sets of benchs/make_datasets.py finds 0.99 of what
// all probed regions hold.
float Scanner::reach() {
    constexpr double kDeviations = 2.5;
    // Fewer vectors than this easily understate s, so the largest lead, plus s / 2, counts too.
    constexpr size_t kEnoughLeads = 32;
    const size_t k = model_->shape.sq_bits ? 2 * goal_.best.k : goal_.best.k;
    const size_t wanted = std::min(kept_, std::max(k, kLeastSample));
    const float last =
        std::min(rough_.limit, rough_.selector.limit(rough_.scores.data(), rough_.size(), wanted));
    if (last == FLT_MAX) return FLT_MAX;
    const size_t count = rough_.choose_up_to(last);
    double sum = 0, squares = 0, largest = -INFINITY;
    for (size_t i = 0; i < count; ++i) {
        const uint32_t index = rough_.chosen[i];
        const double lead = double(rough_.block_of(index).region_score) - rough_.scores[index];
        sum += lead;
        squares += lead * lead;
        largest = std::max(largest, lead);
    }
    const double mean = sum / double(count);
    const double deviation = std::sqrt(std::max(0., squares / double(count) - mean * mean));
    double lead = mean + kDeviations * deviation;
    if (count < kEnoughLeads) lead = std::max(lead, largest + deviation / 2);
    return count && last + lead < FLT_MAX ? float(last + lead) : FLT_MAX;
}

void Scanner::finish() {
    if (goal_.is_range) return end_step();
    if (uses_shortlist_) {
        end_step();
        return shortlist_.finish();
    }
    scan();
    if (rough_.scanned == 0) return;
    size_t count = rough_.choose_up_to(filtering_.limit_for(goal_.best.k));
    if (options_->any_order) count = accept_the_certain(count);
    rescorer_.add(rough_.blocks.data(), rough_.scores.data(), rough_.chosen.data(), count);
}

// Those that no rescoring could move past the k-th. Returns how many candidates are left in doubt.
size_t Scanner::accept_the_certain(size_t count) {
    uint32_t* chosen = rough_.chosen.data();
    float* scores = at_least(chosen_scores_, count + kPanel);
    for (size_t i = 0; i < count; ++i) scores[i] = rough_.scores[chosen[i]];
    const float kth = kernels().kth_limit(scores, pad(scores, count), goal_.best.k, 0);
    size_t doubtful = 0;
    found().reserve(count);
    for (size_t i = 0; i < count; ++i) {
        if (scores[i] < kth - 2 * rough_.margin) {
            const IdSource id = rescorer_.id_source(rough_.block_of(chosen[i]), chosen[i] % kBlock);
            __builtin_prefetch(id.address);
            found().push(key_of(scores[i]), id);
        } else if (scores[i] <= kth + 2 * rough_.margin) {
            chosen[doubtful++] = chosen[i];
        }
    }
    return doubtful;
}

// Nothing bounds what a second code adds, so with one, that of every vector is read.
void Scanner::rescore_within_radius() {
    if (rough_.scanned == 0) return;
    // A radius may be far smaller than the rounding of a bias, which is below 2^15 scales.
    const float most_rounding = bias_rounding(model_->tables.compact, 0x1p14f);
    float rounding = 0;
    for (size_t b = 0; model_->shape.has_bias() && b < rough_.scanned; ++b)
        rounding = std::max(rounding, most_rounding * rough_.blocks[b].bias_scale);
    const float limit =
        std::min(goal_.radius - query_->norm - table_.floor + rough_.margin + rounding, FLT_MAX);
    const Block* blocks = rough_.blocks.data();
    const uint32_t* chosen = rough_.chosen.data();
    if (model_->shape.sq_bits) {
        const size_t count = rough_.choose_up_to(FLT_MAX);
        const float* terms = rescorer_.second_terms(blocks, chosen, count);
        for (size_t i = 0; i < count; ++i) rough_.scores[chosen[i]] += terms[i];
    }
    filtering_.ask_up_to(limit);
    rescorer_.add(blocks, rough_.scores.data(), chosen, rough_.choose_up_to(limit));
    found().drop_above(goal_.radius);
}

}  // namespace vlq
