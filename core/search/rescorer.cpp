#include "core/search/rescorer.h"

#include <cmath>

#include "core/support/half.h"
#include "core/support/prefetch.h"

namespace vlq {
namespace {

constexpr size_t kTogether = 4;  // candidates whose sums are under way at once

}  // namespace

void Rescorer::start(const Regions& regions, const SearchOptions& options,
                     const LineSelector& lines, const Query& query, size_t k) {
    k_ = k;
    model_ = &regions.model();
    options_ = &options;
    lines_ = &lines;
    query_ = &query;
    float_error_ = model_->float_error();
    mapped_ = regions.is_mapped();
    record_ = regions.record_bytes();
    extra_bytes_ = regions.extra_bytes();
    per_record_ = 1 / double(record_);
    found_.clear();
    if (model_->shape.sq_bits) model_->second_code.weigh(query.y, weights_);
}

// An integer division would cost as much as the rest of rescoring.
size_t Rescorer::position(const Block& block, size_t lane) const {
    const uint8_t* first = lines_->probe({block.region}).view.data;
    return size_t(int64_t(double(block.data - first) * per_record_ + 0.5)) + lane;
}

IdSource Rescorer::id_source(const Block& block, size_t lane) const {
    const CellView& cell = lines_->probe({block.region}).view;
    return {cell.data + cell.size * record_ + position(block, lane) * cell.id_bytes,
            idx_t(cell.id_bytes)};
}

const uint8_t* Rescorer::extras(const Block& block, size_t lane) const {
    const CellView& cell = lines_->probe({block.region}).view;
    return cell.data + cell.size * (record_ + cell.id_bytes) + position(block, lane) * extra_bytes_;
}

float Rescorer::squared_error(size_t n) const {
    constexpr size_t kSample = 16;
    n = std::min(n, kSample);
    float sum = 0;
    for (size_t i = 0; i < n; ++i) sum += model_->second_code.squared_error(second_codes_[i]);
    return sum / float(n);
}

float Rescorer::first_bias(const Block& block, size_t lane) const {
    return block.bias_scale * from_half(view(block).bias(lane));
}

float Rescorer::bias_error(const Block& block, float bias) const {
    const float binade = bit_cast<float>(bit_cast<uint32_t>(bias) & 0x7f800000);
    return bias_rounding(model_->tables.compact, binade, block.bias_scale);
}

// <y, t> for each candidate. It leaves their codes in second_codes_.
float* Rescorer::second_products(const Block* blocks, const uint32_t* candidates, size_t n,
                                 bool from_disk) {
    const size_t bytes = model_->shape.second_bytes();
    const uint8_t** codes = at_least(second_codes_, n);
    for (size_t i = 0; i < n; ++i) {
        codes[i] = extras(blocks[candidates[i] / kBlock], candidates[i] % kBlock);
        if (from_disk) request_pages(codes[i], bytes + kOverread);
        prefetch(codes[i], i < 4 ? bytes : 1);  // the kernel fetches the rest, four codes ahead
    }
    float* products = at_least(products_, n);
    model_->second_code.products(weights_, codes, n, products);
    return products;
}

const float* Rescorer::second_terms(const Block* blocks, const uint32_t* candidates, size_t n) {
    // A range search reads all codes in order, which the system foresees.
    float* terms = second_products(blocks, candidates, n, mapped_ && k_ != kAll);
    for (size_t i = 0; i < n; ++i) terms[i] *= query_->factor;
    for (size_t i = 0; model_->shape.has_bias() && i < n; ++i)
        terms[i] += SecondCode::bias(second_codes_[i]) -
                    first_bias(blocks[candidates[i] / kBlock], candidates[i] % kBlock);
    return terms;
}

// <y, r> for each candidate.
template <size_t Bits>
void Rescorer::sum_products(const Block* blocks, const uint32_t* candidates, size_t n,
                            float* sums) const {
    const size_t m = model_->shape.m;
    for (size_t first = 0; first < n; first += kTogether) {
        const uint8_t* columns[kTogether];
        size_t strides[kTogether];
#pragma GCC unroll 4
        for (size_t c = 0; c < kTogether; ++c) {
            const size_t i = std::min(first + c, n - 1);
            const Block& block = blocks[candidates[i] / kBlock];
            columns[c] = view(block).pq(candidates[i] % kBlock);
            strides[c] = block.size;
        }
        const float* table = query_->products;
        float even[kTogether] = {}, odd[kTogether] = {};
        for (size_t pair = 0; pair < m / 2; ++pair, table += 2 << Bits)
#pragma GCC unroll 4
            for (size_t c = 0; c < kTogether; ++c) {
                const size_t byte = *columns[c];
                even[c] += table[Bits == 8 ? byte : byte & 15];
                odd[c] += Bits == 8 ? table[256 + columns[c][strides[c]]] : table[16 + (byte >> 4)];
                columns[c] += Bits / 4 * strides[c];
            }
#pragma GCC unroll 4
        for (size_t c = 0; c < kTogether; ++c)
            sums[first + c] =
                (m % 2 ? even[c] + table[*columns[c] & ((1 << Bits) - 1)] : even[c]) + odd[c];
    }
}

void Rescorer::add(const Block* blocks, const float* scores, const uint32_t* candidates, size_t n) {
    const Shape& shape = model_->shape;
    const bool has_bias = shape.has_bias(), second = shape.sq_bits > 0;
    const bool rough = options_->kernel == Kernel::bias || second || !scores;
    const float factor = query_->factor, norm = query_->norm;
    float *keys = at_least(keys_, n + kTogether), *errors = at_least(errors_, n);
    float* bounds = at_least(bounds_, n + kPanel);
    if (rough)
        shape.nbits == 8 ? sum_products<8>(blocks, candidates, n, keys)
                         : sum_products<4>(blocks, candidates, n, keys);
    if (second) {
        const float* products = second_products(blocks, candidates, n, false);
        for (size_t i = 0; i < n; ++i) keys[i] += products[i];
    }

    for (size_t i = 0; i < n; ++i) {
        const Block& block = blocks[candidates[i] / kBlock];
        const size_t lane = candidates[i] % kBlock;
        float bias = 0, error = has_bias ? float_error_ * (norm + std::abs(block.base)) : 0;
        if (has_bias && second) {
            bias = SecondCode::bias(second_codes_[i]);
        } else if (has_bias) {
            bias = rough ? first_bias(block, lane) : 0;
            error += bias_error(block, bias);
        }
        keys[i] = rough ? (block.base + norm) + block.slope * view(block).lambda(lane) + bias +
                              factor * (float(block.gain) / kUnitGain) * keys[i]
                        : scores[candidates[i]] + norm;
        errors[i] = error;
        bounds[i] = keys[i] + error;
    }
    keep_best(blocks, candidates, n);
}

// Ids lie apart from the codes, so only those that may be among the best k are fetched.
void Rescorer::keep_best(const Block* blocks, const uint32_t* candidates, size_t n) {
    float *keys = keys_.data(), *bounds = bounds_.data();
    const float* errors = errors_.data();
    const size_t padded = pad(bounds, n);
    const float limit = k_ != kAll ? kernels().kth_limit(bounds, padded, k_, k_ / 8) : FLT_MAX;
    for (size_t i = 0; i < n; ++i) bounds[i] = keys[i] - errors[i];
    uint32_t* kept = at_least(kept_, padded + kPanel);
    const size_t count = kernels().indices_at_most(bounds, padded, limit, kept);
    found_.reserve(count);
    for (const uint32_t* i = kept; i < kept + count; ++i) {
        const Block& block = blocks[candidates[*i] / kBlock];
        const size_t lane = candidates[*i] % kBlock;
        IdSource id = id_source(block, lane);
        __builtin_prefetch(id.address);
        if (options_->store_pairs)
            id = {nullptr, idx_t(lines_->probe({block.region}).cell << 32 | position(block, lane))};
        // A distance that is small beside its terms is taken afresh, to keep it within 0.2%.
        if (model_->shape.has_bias() && !(errors[*i] < 0.0018f * keys[*i]))
            keys[*i] = exact_key(block, lane, model_->shape.sq_bits ? second_codes_[*i] : nullptr);
        found_.push(keys[*i], id);
    }
}

float Rescorer::exact_key(const Block& block, size_t lane, const uint8_t* second_code) {
    const Pick pick{block.region};
    const size_t cell = lines_->probe(pick).cell;
    float* residual = at_least(residual_, model_->shape.d);
    model_->add_residual(at_least(origin_, model_->shape.d), model_->gain(cell),
                         view(block).pq(lane), block.size, residual);
    if (second_code) model_->second_code.add_to(second_code, residual);
    return model_->centroid_rows().distance(query_->y, cell, model_->neighbour(cell, pick.edge()),
                                            model_->lambda(view(block).lambda(lane)), residual);
}

}  // namespace vlq
