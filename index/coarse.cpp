#include "index/coarse.h"

#include <algorithm>
#include <stdexcept>

#include "core/encode/encode.h"
#include "index/abi/runtime.h"

namespace vlq {

using std::to_string;

Coarse::Coarse(abi::Index quantizer, const Storage& storage, abi::SearchParameters params)
    : quantizer_(quantizer), storage_(storage), params_(params) {
    const Model& model = *storage.model;
    if (!quantizer) throw std::runtime_error("the index has no quantizer");
    if (quantizer.d() != model.shape.d || size_t(quantizer.ntotal()) != model.shape.nlist)
        throw std::runtime_error("the quantizer holds " + to_string(quantizer.ntotal()) +
                                 " centroids of d=" + to_string(quantizer.d()) +
                                 ", but the index has nlist=" + to_string(model.shape.nlist) +
                                 " and d=" + to_string(model.shape.d));
    // A quantizer works on the raw values, whose squares must fit in a float32.
    const bool fits = model.tables.scale > 0x1p-50f && model.tables.scale < 0x1p50f;
    asks_quantizer_ = params || (fits && !quantizer.is_flat());
}

size_t Coarse::batch(size_t nprobe) {
    return std::clamp<size_t>((size_t(1) << 18) / nprobe, 64, 4096) * thread_count();
}

std::vector<idx_t> Coarse::probe(size_t n, const float* x, size_t nprobe) const {
    const Shape& shape = storage_.model->shape;
    std::vector<float> cleaned;  // NaN can derail a graph search; the scan drops such a query
    for (size_t i = 0; i < n; ++i) {
        if (all_finite(x + i * shape.d, shape.d)) continue;
        if (cleaned.empty()) cleaned.assign(x, x + n * shape.d);
        std::fill_n(&cleaned[i * shape.d], shape.d, 0.0f);
    }
    std::vector<idx_t> cells(n * nprobe);
    std::vector<float> distances(n * nprobe);
    quantizer_.search(n, cleaned.empty() ? x : cleaned.data(), nprobe, distances.data(),
                      cells.data(), params_);
    check_probes(shape, cells.size(), cells.data());
    return cells;
}

std::vector<idx_t> Coarse::assign(size_t n, const float* x, CoarseSearch search) const {
    std::vector<idx_t> cells(n);
    if (!asks_quantizer_) {
        if (search == CoarseSearch::fast)
            storage_.assign_fast(n, x, cells.data(), abi::check_interrupt);
        else
            storage_.assign(n, x, cells.data(), abi::check_interrupt);
        return cells;
    }
    const size_t d = storage_.model->shape.d, step = batch(1);
    for (size_t begin = 0; begin < n; begin += step) {
        if (begin) abi::check_interrupt();
        const std::vector<idx_t> found = probe(std::min(step, n - begin), x + begin * d, 1);
        std::copy(found.begin(), found.end(), &cells[begin]);
    }
    for (size_t i = 0; i < n; ++i)
        if (cells[i] < 0) vlq::assign(*storage_.model, 1, x + i * d, &cells[i]);
    if (quantizer_.metric() == Metric::inner_product)
        descend(*storage_.model, n, x, cells.data(), abi::check_interrupt);
    return cells;
}

void check_probes(const Shape& shape, size_t n, const idx_t* cells) {
    for (size_t i = 0; i < n; ++i)
        if (cells[i] < -1 || cells[i] >= idx_t(shape.nlist))
            throw std::invalid_argument("list " + to_string(cells[i]) +
                                        " does not exist; nlist is " + to_string(shape.nlist));
}

}  // namespace vlq
