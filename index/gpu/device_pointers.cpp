// Every array that Faiss's methods take may lie in device memory. Vectors to encode or search for,
// and a search's results, stay on the device. The rest pass through the host.
#include <algorithm>

#include "core/encode/encode.h"
#include "index/abi/search_parameters.h"
#include "index/coarse.h"
#include "index/gpu/gpu_index_ivf_vlq.h"
#include "index/gpu/gpu_storage.h"
#include "index/gpu/staging.h"

namespace vlq {
namespace {

using Gpu = GpuIndexIVFVLQ;

// An n or k that is negative is refused later.
size_t count(idx_t n, idx_t each = 1) {
    return size_t(std::max<idx_t>(n, 0)) * size_t(std::max<idx_t>(each, 0));
}

}  // namespace

size_t Gpu::given_cells(idx_t n, abi::SearchParameters params) const {
    const abi::SearchParameters ivf = abi::Layers(params).ivf;
    const bool given = ivf && abi::settings_of(ivf).has_nprobe;
    return count(n, given ? ivf.nprobe() : nprobe());
}

Entries Gpu::encode(const Storage& storage, idx_t n, const float* x, const idx_t* cells) const {
    const size_t floats = count(n, shape.d);
    const Input given(*placement_, cells, count(n));
    if (n <= 0 || (!cells && Coarse(quantizer(), storage).asks_quantizer()))
        return VlqIndex::encode(storage, n, Input(*placement_, x, floats), given);

    Entries entries;
    entries.cells.resize(n);
    if (cells) std::copy_n(given.get(), n, entries.cells.data());
    entries.codes.resize(n * shape.code_size());
    if (!static_cast<const GpuStorage&>(storage).encode(
            {size_t(n), x, given, entries.cells.data(), settings().encode_beam,
             entries.codes.data()},
            abi::check_interrupt))
        check_finite(n, shape.d, Input(*placement_, x, floats));
    return entries;
}

void Gpu::train_ex(idx_t n, const void* x, int numeric_type) {
    constexpr int kFloat16 = 1;
    const size_t halves = numeric_type == kFloat16 ? count(n, shape.d) : 0;
    VlqIndex::train_ex(n, Input(*placement_, static_cast<const uint16_t*>(x), halves).get(),
                       numeric_type);
}

void Gpu::train_encoder(idx_t n, const float* residuals, const idx_t* cells) {
    VlqIndex::train_encoder(n, Input(*placement_, residuals, count(n, shape.d)),
                            Input(*placement_, cells, count(n)));
}

void Gpu::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells, void* context) {
    VlqIndex::add_core(n, x, Input(*placement_, ids, count(n)), cells, context);
}

void Gpu::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    VlqIndex::add_sa_codes(n, Input(*placement_, codes, count(n, code_bytes(true))),
                           Input(*placement_, ids, count(n)));
}

void Gpu::update_vectors(int n, const idx_t* ids, const float* x) {
    VlqIndex::update_vectors(n, Input(*placement_, ids, count(n)), x);
}

void Gpu::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells, const float*,
                             float* distances, idx_t* labels, bool store_pairs,
                             abi::SearchParameters params, abi::IndexIVFStats stats) const {
    const auto asks_quantizer = [&] {
        const abi::SearchParameters ivf = abi::Layers(params).ivf;
        const auto of_quantizer = ivf ? ivf.quantizer_params() : abi::SearchParameters{};
        return Coarse(quantizer(), *unlocked_storage(), of_quantizer).asks_quantizer();
    };
    const bool host_reads_x = !cells && placement_->is_on_device(x) && asks_quantizer();
    const size_t kept = keeps_heaps() ? count(n, k) : 0;
    Output D(*placement_, distances, kept, true);
    Output I(*placement_, labels, kept, true);
    VlqIndex::search_preassigned(n, Input(*placement_, x, host_reads_x ? count(n, shape.d) : 0), k,
                                 Input(*placement_, cells, given_cells(n, params)), nullptr, D, I,
                                 store_pairs, params, stats);
    D.store();
    I.store();
}

void Gpu::range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                   const float*, abi::RangeSearchResult result, bool store_pairs,
                                   abi::SearchParameters params, abi::IndexIVFStats stats) const {
    VlqIndex::range_search_preassigned(n, Input(*placement_, x, count(n, shape.d)), radius,
                                       Input(*placement_, cells, given_cells(n, params)), nullptr,
                                       result, store_pairs, params, stats);
}

void Gpu::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 float* vectors, abi::SearchParameters params) const {
    Output I(*placement_, labels, count(n, k));
    Output R(*placement_, vectors, count(n, k) * shape.d);
    VlqIndex::search_and_reconstruct(n, Input(*placement_, x, count(n, shape.d)), k, distances, I,
                                     R, params);
    I.store();
    R.store();
}

void Gpu::search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                  uint8_t* codes, bool with_cells,
                                  abi::SearchParameters params) const {
    Output I(*placement_, labels, count(n, k));
    Output C(*placement_, codes, count(n, k) * code_bytes(with_cells));
    VlqIndex::search_and_return_codes(n, Input(*placement_, x, count(n, shape.d)), k, distances, I,
                                      C, with_cells, params);
    I.store();
    C.store();
}

// This and the next end in decode_vectors.
void Gpu::reconstruct_batch(idx_t n, const idx_t* ids, float* x) const {
    VlqIndex::reconstruct_batch(n, Input(*placement_, ids, count(n)), x);
}

void Gpu::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    VlqIndex::sa_decode(n, Input(*placement_, codes, count(n, code_bytes(true))), x);
}

void Gpu::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells, float* x) const {
    Output out(*placement_, x, count(n, shape.d));
    VlqIndex::decode_vectors(n, Input(*placement_, codes, count(n, code_bytes(false))),
                             Input(*placement_, cells, count(n)), out);
    out.store();
}

void Gpu::encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                         bool with_cells) const {
    Output out(*placement_, codes, count(n, code_bytes(with_cells)));
    VlqIndex::encode_vectors(n, x, cells, out, with_cells);
    out.store();
}

void Gpu::compute_residual_n(idx_t n, const float* x, float* residuals, const idx_t* ids) const {
    Output out(*placement_, residuals, count(n, shape.d));
    VlqIndex::compute_residual_n(n, Input(*placement_, x, count(n, shape.d)), out, ids);
    out.store();
}

}  // namespace vlq
