#include "core/search/scanner.h"

#include <cmath>

#include "core/search/paper_scan.h"
#include "core/support/half.h"
#include "core/support/prefetch.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

// float32 sums of terms as large as |y|^2 are off by at most about this share of it.
constexpr float kFloatError = 0x1p-19f;

constexpr size_t kBatch = 1024;  // blocks scanned together
constexpr size_t kAtOnce = 3;    // blocks listed together

}  // namespace

void Scanner::start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
                    const Query& query, size_t k, float limit) {
    model_ = &regions.model(), options_ = &options, lines_ = &lines, query_ = &query;
    k_ = k, limit_ = limit, record_ = regions.record_bytes(), covered_ = 0;
    per_record_ = 1 / double(record_);
    found_.clear();
    at_least(blocks_, kBatch + kAtOnce + kBlockGroup + kBlocksAhead);
    at_least(scores_, (kBatch + kAtOnce + kBlockGroup) * kBlock);
    at_least(shortlist_, (kBatch + kAtOnce) * kBlock + kPanel);

    const Shape& shape = model_->shape;
    table_ = {at_least(table_bytes_, (shape.m + 1) * shape.ksub()), shape.m, shape.nbits, 0, 0};
    if (options.kernel == Kernel::bias)
        kernels().quantize_table(query.products, query.factor, table_);
    // A sum of m rounded entries is off by at most m / 2 steps, with a deviation of sqrt(m / 12).
    // Top-k allows 3.5 deviations each way; a range search misses nothing.
    const float m = float(shape.m), steps = k ? std::min(m / 2, std::sqrt(m)) : m / 2;
    margin_ = steps * table_.step + kFloatError * query.norm;
}

void Scanner::scan(const std::vector<Pick>& picks, SearchStats& stats) {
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
    listed_ = 0;
    const size_t scanned = list_blocks<false>(picks.data(), whole, 0);
    if (part) list_blocks<true>(&picks[whole], 1, part);
    if (listed_) scan_batch(listed_, (part + kBlock - 1) % kBlock + 1);
    if (!options_->max_codes && !statistics) covered_ += scanned;
    stats.scanned += scanned + part;
}

template <bool Partial>
size_t Scanner::list_blocks(const Pick* picks, size_t n, size_t part) {
    const float lambda_min = model_->tables.lambda_min, lambda_step = model_->tables.lambda_step;
    const size_t record = record_;
    Block *next = blocks_.data() + listed_, *const full = blocks_.data() + kBatch;
    size_t vectors = 0;
    for (const Pick* pick = picks; pick < picks + n; ++pick) {
        const Probe& probe = lines_->probe(*pick);
        const uint64_t* offsets = probe.view.offsets + pick->edge();
        const float difference = lines_->difference(*pick);
        const float base = probe.distance + lambda_min * difference;
        const float slope = lambda_step * difference, bias_scale = probe.bias_scale;
        const uint32_t region = pick->bits;
        const uint8_t* data = probe.view.data + offsets[0] * record;
        size_t left = offsets[1] - offsets[0];
        vectors += left;
        __builtin_prefetch(data, 0, 2);
        // Most regions have one to three blocks, at random. Writing three, and counting only those
        // that exist, saves a mispredicted branch.
        do {
            if (__builtin_expect(next >= full, 0)) {
                scan_batch(size_t(next - blocks_.data()), kBlock);
                next = blocks_.data();
            }
            for (size_t b = 0; b < (Partial ? 1 : kAtOnce); ++b) {
                const size_t width = std::min(kBlock, left);
                *next = {data, uint32_t(width), region, base, slope, bias_scale};
                next += width > 0;
                data += width * record, left -= width;
            }
            if (Partial) part -= std::min(kBlock, part);
        } while (Partial ? part : left);
    }
    listed_ = size_t(next - blocks_.data());
    return vectors;
}

void Scanner::scan_batch(size_t count, size_t last_lanes) {
    const Shape& shape = model_->shape;
    Block* blocks = blocks_.data();
    float* scores = scores_.data();
    std::fill_n(blocks + count, kBlockGroup + kBlocksAhead,
                Block{blocks[count - 1].data, 0, 0, 0, 0, 0});
    if (options_->kernel == Kernel::bias)
        kernels().scan(blocks, count, table_, shape.has_bias(), scores);
    else
        paper_scan(*model_, *lines_, *query_, blocks, count, scores);
    std::fill(scores + (count - 1) * kBlock + last_lanes, scores + count * kBlock, INFINITY);

    const size_t listed = shortlist(count);
    shape.nbits == 8 ? rescore<8>(listed) : rescore<4>(listed);
    if (k_ && count >= kBatch) limit_ = std::min(limit_, found_.trim(k_));
}

// Lists the vectors that pass the filter and may be among the best.
size_t Scanner::shortlist(size_t blocks) {
    const size_t n = blocks * kBlock;
    float* scores = scores_.data();
    uint32_t* listed = shortlist_.data();
    const auto list = [&](float limit) {
        return kernels().indices_at_most(scores, n, std::min(limit, FLT_MAX), listed);
    };
    // A radius may be far smaller than the rounding of a bias, which is below 2^15 scales.
    float bias_rounding = 0;
    for (size_t b = 0; !k_ && model_->shape.has_bias() && b < blocks; ++b)
        bias_rounding = std::max(bias_rounding, 8 * blocks_[b].bias_scale);
    const float known = limit_ - query_->norm - table_.floor + margin_ + bias_rounding;
    if (options_->filter || limit_ < FLT_MAX || !k_) {
        size_t count = list(known);
        if (options_->filter) {
            const auto rejected = [&](uint32_t at) {
                if (options_->filter(id_source(blocks_[at / kBlock], at % kBlock, false).id()))
                    return false;
                scores[at] = INFINITY;
                return true;
            };
            count = size_t(std::remove_if(listed, listed + count, rejected) - listed);
        }
        if (!k_ || count <= 2 * k_) return count;
    }
    return list(std::min(known, selector_.limit(scores, n, k_) + 2 * margin_));
}

template <size_t Bits>
void Scanner::rescore(size_t count) {
    const size_t m = model_->shape.m, pq_bytes = model_->shape.pq_bytes();
    const bool has_bias = model_->shape.has_bias(), rough = options_->kernel == Kernel::bias;
    const float *products = query_->products, factor = query_->factor, norm = query_->norm;
    found_.reserve(count);
    for (size_t i = 0; i < count; ++i) {
        const Block& block = blocks_[shortlist_[i] / kBlock];
        const size_t lane = shortlist_[i] % kBlock;
        const BlockView<const uint8_t> view{block.data, block.size};
        const IdSource source = id_source(block, lane, options_->store_pairs);
        __builtin_prefetch(source.address);

        float key = scores_[shortlist_[i]] + norm, bias = 0;
        if (rough) {
            const uint8_t* column = view.pq_column(0) + lane;
            const float* table = products;
            float even = 0, odd = 0;
            for (size_t pair = 0; pair < m / 2; ++pair, table += 2 << Bits) {
                if (Bits == 8) {
                    even += table[column[0]], odd += table[256 + column[view.size]];
                    column += 2 * view.size;
                } else {
                    even += table[*column & 15], odd += table[16 + (*column >> 4)];
                    column += view.size;
                }
            }
            if (m % 2) even += table[*column & ((1 << Bits) - 1)];
            if (has_bias) {
                uint16_t half;
                std::memcpy(&half, view.biases(pq_bytes) + 2 * lane, 2);
                bias = block.bias_scale * from_half(half);
            }
            key = (block.base + norm) + block.slope * view.lambdas()[lane] + bias +
                  factor * (even + odd);
        }
        // A distance that is small beside its terms is taken afresh, to keep it within 0.2%.
        const float binade = bit_cast<float>(bit_cast<uint32_t>(bias) & 0x7f800000);
        const float error = 0x1p-11f * (binade + 0x1p-14f * block.bias_scale) +
                            kFloatError * (norm + std::abs(block.base));
        if (has_bias && !(error < 0.0018f * key)) key = exact_key(block, lane);
        found_.push(key, source);
    }
}

float Scanner::exact_key(const Block& block, size_t lane) {
    const Pick pick{block.region};
    const size_t cell = lines_->probe(pick).cell, d = model_->shape.d;
    const BlockView<const uint8_t> view{block.data, block.size};
    const float *c = model_->centroid(cell), *y = query_->y;
    const float* s = model_->centroid(model_->neighbour(cell, pick.edge()));
    const float lambda = model_->lambda(view.lambdas()[lane]);
    float* error = at_least(error_, d);
    for (size_t i = 0; i < d; ++i) error[i] = y[i] - c[i] - lambda * (s[i] - c[i]);
    model_->add_residual(error, -1, view.pq_column(0) + lane, view.size, error);
    return dot(error, error, d);
}

IdSource Scanner::id_source(const Block& block, size_t lane, bool as_pair) const {
    const Probe& probe = lines_->probe({block.region});
    const CellView& cell = probe.view;
    // An integer division would cost as much as the rest of rescoring.
    const auto first = int64_t(double(block.data - cell.data) * per_record_ + 0.5);
    const size_t position = size_t(first) + lane;
    if (as_pair) return {nullptr, idx_t(probe.cell << 32 | position)};
    return {cell.data + cell.size * record_ + position * cell.id_bytes, idx_t(cell.id_bytes)};
}

}  // namespace vlq
