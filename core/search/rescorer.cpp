#include "core/search/rescorer.h"

#include <cmath>

#include "core/support/half.h"
#include "core/support/prefetch.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

constexpr size_t kTogether = 4;  // candidates whose sums are under way at once

}  // namespace

void Rescorer::start(const Regions& regions, const SearchOptions& options,
                     const LineSelector& lines, const Query& query) {
    model_ = &regions.model(), options_ = &options, lines_ = &lines, query_ = &query;
    mapped_ = regions.is_mapped(), record_ = regions.record_bytes();
    per_record_ = 1 / double(record_);
    found_.clear();
    const SecondCode& second = model_->second_code;
    if (model_->shape.sq_bits) second.weigh(query.y, at_least(weights_, second.weight_count()));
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

// Finds the candidates' ids and second codes, and asks memory or the disk for them.
void Rescorer::fetch(const Block* blocks, const uint32_t* candidates, size_t n) {
    const size_t second_bytes = model_->shape.second_bytes();
    IdSource* ids = at_least(ids_, n);
    const uint8_t** codes = at_least(second_codes_, n);
    for (size_t i = 0; i < n; ++i) {
        const Block& block = blocks[candidates[i] / kBlock];
        const Probe& probe = lines_->probe({block.region});
        const size_t lane = candidates[i] % kBlock, at = position(block, lane);
        ids[i] = options_->store_pairs ? IdSource{nullptr, idx_t(probe.cell << 32 | at)}
                                       : id_source(block, lane);
        __builtin_prefetch(ids[i].address);
        if (!second_bytes) continue;
        const CellView& cell = probe.view;
        codes[i] = cell.data + cell.size * (record_ + cell.id_bytes) + at * second_bytes;
        // A range search reads all of them in order, which the system foresees.
        if (mapped_ && n < 4096) request_pages(codes[i], second_bytes + kOverread);
    }
}

// <y, r> for each candidate. Meanwhile it fetches their second codes.
template <size_t Bits>
void Rescorer::sum_products(const Block* blocks, const uint32_t* candidates, size_t n,
                            float* sums) const {
    const size_t m = model_->shape.m, second_bytes = model_->shape.second_bytes();
    for (size_t first = 0; first < n; first += kTogether) {
        const uint8_t* columns[kTogether];
        size_t strides[kTogether];
#pragma GCC unroll 4
        for (size_t c = 0; c < kTogether; ++c) {
            const size_t i = std::min(first + c, n - 1);
            const Block& block = blocks[candidates[i] / kBlock];
            columns[c] = block.data + block.size + candidates[i] % kBlock, strides[c] = block.size;
            if (second_bytes) prefetch(second_codes_[i], second_bytes);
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

const float* Rescorer::add(const Block* blocks, const float* scores, const uint32_t* candidates,
                           size_t n) {
    const Shape& shape = model_->shape;
    const bool has_bias = shape.has_bias(), second = shape.sq_bits > 0;
    const bool rough = options_->kernel == Kernel::bias || second;
    const float factor = query_->factor, norm = query_->norm;
    float* keys = at_least(keys_, n + kTogether);
    fetch(blocks, candidates, n);
    if (rough)
        shape.nbits == 8 ? sum_products<8>(blocks, candidates, n, keys)
                         : sum_products<4>(blocks, candidates, n, keys);
    if (second) {
        float* products = at_least(second_products_, n);
        model_->second_code.products(weights_.data(), second_codes_.data(), n, products);
        for (size_t i = 0; i < n; ++i) keys[i] += products[i];
    }

    found_.reserve(n);
    for (size_t i = 0; i < n; ++i) {
        const Block& block = blocks[candidates[i] / kBlock];
        const size_t lane = candidates[i] % kBlock;
        const BlockView<const uint8_t> view{block.data, block.size};
        float bias = 0, error = kFloatError * (norm + std::abs(block.base));
        if (has_bias && second) {
            bias = SecondCode::bias(second_codes_[i]);
        } else if (has_bias) {
            uint16_t half;
            std::memcpy(&half, view.biases(shape.pq_bytes()) + 2 * lane, 2);
            bias = rough ? block.bias_scale * from_half(half) : 0;
            const float binade = bit_cast<float>(bit_cast<uint32_t>(bias) & 0x7f800000);
            error += 0x1p-11f * (binade + 0x1p-14f * block.bias_scale);
        }
        float key = rough ? (block.base + norm) + block.slope * view.lambdas()[lane] + bias +
                                factor * keys[i]
                          : scores[candidates[i]] + norm;
        // A distance that is small beside its terms is taken afresh, to keep it within 0.2%.
        if (has_bias && !(error < 0.0018f * key))
            key = exact_key(block, lane, second ? second_codes_[i] : nullptr);
        found_.push(keys[i] = key, ids_[i]);
    }
    return keys;
}

float Rescorer::exact_key(const Block& block, size_t lane, const uint8_t* second_code) {
    const Pick pick{block.region};
    const size_t cell = lines_->probe(pick).cell, d = model_->shape.d;
    const BlockView<const uint8_t> view{block.data, block.size};
    const float *c = model_->centroid(cell), *y = query_->y;
    const float* s = model_->centroid(model_->neighbour(cell, pick.edge()));
    const float lambda = model_->lambda(view.lambdas()[lane]);
    float* error = at_least(error_, d);
    for (size_t i = 0; i < d; ++i) error[i] = y[i] - c[i] - lambda * (s[i] - c[i]);
    model_->add_residual(error, -1, view.pq_column(0) + lane, view.size, error);
    if (second_code) model_->second_code.add_to(second_code, -1, error);
    return dot(error, error, d);
}

}  // namespace vlq
