// Faiss's ways to search, in terms of the two that a Storage has.
#include <algorithm>
#include <chrono>
#include <cstring>
#include <stdexcept>

#include "core/encode/encode.h"
#include "index/abi/search_parameters.h"
#include "index/coarse.h"
#include "index/heaps.h"
#include "index/vlq_index.h"

namespace vlq {
namespace {

using Clock = std::chrono::steady_clock;

double milliseconds_since(Clock::time_point start) {
    return std::chrono::duration<double, std::milli>(Clock::now() - start).count();
}

}  // namespace

struct VlqIndex::Request {
    size_t n;
    const float* x;
    const idx_t* cells;  // `given_nprobe` for each query, or null
    size_t given_nprobe;
    bool ensure_topk_full;
    SearchOptions options;
    abi::SearchParameters quantizer_params;
    abi::IndexIVFStats stats;
};

Settings VlqIndex::settings_for(abi::SearchParameters ivf_params) const {
    Settings chosen = settings();
    if (!ivf_params) return chosen;
    const abi::CallSettings given = abi::settings_of(ivf_params);
    if (given.target_recall != given.kUnset) chosen.target_recall = given.target_recall;
    if (given.link_breadth != given.kUnset) chosen.link_breadth = size_t(given.link_breadth);
    if (given.has_max_codes) chosen.max_codes = ivf_params.max_codes();
    if (given.has_nprobe) {
        chosen.nprobe = ivf_params.nprobe();
        chosen.target_recall = 0;
    }
    if (given.alpha != given.kUnset) {
        chosen.alpha = given.alpha;
        chosen.alpha_is_floor = false;
        chosen.target_recall = 0;
    }
    if (given.k_factor != given.kUnset) {
        chosen.k_factor = given.k_factor;
        chosen.k_factor_is_cap = true;
    }
    return chosen;
}

VlqIndex::Request VlqIndex::request(idx_t n, const float* x, const idx_t* cells, bool store_pairs,
                                    abi::SearchParameters params, abi::IndexIVFStats stats) const {
    const abi::Layers layers(params);
    const Settings chosen = settings_for(layers.ivf);
    if (chosen.nprobe == 0) throw std::invalid_argument("nprobe is 0; it must be at least 1");

    Request request{checked_count(n),        x,  cells, chosen.nprobe, false,
                    chosen.search_options(), {}, stats};
    if (layers.ivf) {
        request.ensure_topk_full = layers.ivf.ensure_topk_full();
        request.quantizer_params = layers.ivf.quantizer_params();
    }
    SearchOptions& options = request.options;
    options.nprobe = std::min(chosen.nprobe, shape.nlist);
    if (cells) options.target_recall = 0;
    options.store_pairs = store_pairs;
    options.statistics = statistics_.get();
    options.poll = abi::check_interrupt;
    options.filter = layers.filter();
    if (layers.selectors.size() == 1) {
        options.as_bitmap = layers.selectors[0].as_bitmap();
        options.as_method = layers.selectors[0].as_method();
    }
    return request;
}

// Calls scan(first query, number of queries, their cells or null) until all queries are done.
template <class Scan>
void VlqIndex::run(const Request& request, Scan scan) const {
    const auto start = Clock::now();
    const size_t n = request.n, nprobe = request.options.nprobe;
    SearchStats total;
    double quantizer_ms = 0;
    if (request.cells) {
        check_probes(shape, n * request.given_nprobe, request.cells);
        std::vector<idx_t> trimmed;  // a quantizer pads its answer when nprobe exceeds nlist
        for (size_t i = 0; nprobe < request.given_nprobe && i < n; ++i)
            std::copy_n(request.cells + i * request.given_nprobe, nprobe, back_inserter(trimmed));
        total = scan(0, n, trimmed.empty() ? request.cells : trimmed.data());
    } else if (request.options.target_recall > 0) {
        total = scan(0, n, nullptr);  // it cannot be known beforehand how many cells are needed
    } else if (const Coarse coarse(quantizer(), storage(), request.quantizer_params);
               coarse.asks_quantizer()) {
        for (size_t begin = 0, step = Coarse::batch(nprobe); begin < n; begin += step) {
            if (begin) abi::check_interrupt();
            const size_t count = std::min(step, n - begin);
            const auto asked = Clock::now();
            const auto cells = coarse.probe(count, request.x + begin * shape.d, nprobe);
            quantizer_ms += milliseconds_since(asked);
            const SearchStats stats = scan(begin, count, cells.data());
            total.cells += stats.cells;
            total.scanned += stats.scanned;
        }
    } else {
        total = scan(0, n, nullptr);
    }
    request.stats.add(n, total, quantizer_ms, milliseconds_since(start));
}

void VlqIndex::find_nearest(Request request, idx_t k, float* distances, idx_t* labels) const {
    if (k <= 0) throw std::invalid_argument("k is " + std::to_string(k) + "; it must be positive");
    SearchOptions& options = request.options;
    if (request.ensure_topk_full && options.max_codes)
        options.max_codes = options.filter ? 0 : std::max(options.max_codes, size_t(k));
    const Storage& stored = storage();
    run(request, [&](size_t begin, size_t count, const idx_t* cells) {
        return stored.search(count, request.x + begin * shape.d, cells, k, options,
                             distances + begin * k, labels + begin * k);
    });
}

void VlqIndex::find_within(const Request& request, float radius,
                           abi::RangeSearchResult result) const {
    const Storage& stored = storage();
    std::vector<std::vector<Hit>> hits(request.n);
    run(request, [&](size_t begin, size_t count, const idx_t* cells) {
        std::vector<std::vector<Hit>> part(count);
        const SearchStats stats = stored.range_search(count, request.x + begin * shape.d, cells,
                                                      radius, request.options, part);
        std::move(part.begin(), part.end(), hits.begin() + begin);
        return stats;
    });
    result.fill(hits);
}

void VlqIndex::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                      abi::SearchParameters params) const {
    search_preassigned(n, x, k, nullptr, nullptr, distances, labels, false, params, {});
}

void VlqIndex::shortlist(size_t n, const float* x, size_t k, idx_t* labels) const {
    const Reading reading(lock());
    Request wanted = request(idx_t(n), x, nullptr, false, {}, {});
    wanted.options.any_order = true;
    std::vector<float> distances(n * k);
    find_nearest(wanted, idx_t(k), distances.data(), labels);
}

// Distances to the cells are computed afresh, as those to their neighbours are needed too.
void VlqIndex::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells,
                                  const float*, float* distances, idx_t* labels, bool store_pairs,
                                  abi::SearchParameters params, abi::IndexIVFStats stats) const {
    const Reading reading(lock());
    const Request wanted = request(n, x, cells, store_pairs, params, stats);
    if (k <= 0 || !keeps_heaps()) return find_nearest(wanted, k, distances, labels);
    std::vector<float> new_distances(wanted.n * k);
    std::vector<idx_t> new_labels(wanted.n * k);
    find_nearest(wanted, k, new_distances.data(), new_labels.data());
    add_to_heaps(shape.metric, n, k, new_distances.data(), new_labels.data(), distances, labels);
}

void VlqIndex::range_search(idx_t n, const float* x, float radius, abi::RangeSearchResult result,
                            abi::SearchParameters params) const {
    range_search_preassigned(n, x, radius, nullptr, nullptr, result, false, params, {});
}

void VlqIndex::range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                        const float*, abi::RangeSearchResult result,
                                        bool store_pairs, abi::SearchParameters params,
                                        abi::IndexIVFStats stats) const {
    const Reading reading(lock());
    Request wanted = request(n, x, cells, store_pairs, params, stats);
    wanted.options.target_recall = 0;  // which speaks of the k nearest
    find_within(wanted, radius, result);
}

// Searches, and calls use(i, cell, code) for each result i. Padding has no code.
template <class Use>
void VlqIndex::search_entries(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                              abi::SearchParameters params, Use use) const {
    find_nearest(request(n, x, nullptr, true, params, {}), k, distances, labels);
    const Storage& stored = storage();
    parallel_for(size_t(n * k), 1024, abi::check_interrupt, [&](size_t begin, size_t end) {
        std::vector<uint8_t> code(shape.code_size());
        for (size_t i = begin; i < end; ++i) {
            if (labels[i] < 0) {
                use(i, -1, nullptr);
                continue;
            }
            const Place place = Place::of(labels[i]);
            stored.read(place.cell, place.position, place.position + 1, &labels[i], code.data());
            use(i, idx_t(place.cell), code.data());
        }
    });
}

void VlqIndex::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                      idx_t* labels, float* vectors,
                                      abi::SearchParameters params) const {
    const Reading reading(lock());
    const Model& model = *storage().model;
    search_entries(n, x, k, distances, labels, params,
                   [&](size_t i, idx_t cell, const uint8_t* code) {
                       float* const vector = vectors + i * shape.d;
                       if (code)
                           decode(model, 1, &cell, code, vector);
                       else
                           std::memset(vector, 0xff, shape.d * sizeof(float));  // NaN, as in Faiss
                   });
}

void VlqIndex::search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances,
                                       idx_t* labels, uint8_t* codes, bool with_cells,
                                       abi::SearchParameters params) const {
    const Reading reading(lock());
    const size_t stride = shape.code_size() + (with_cells ? cell_bytes() : 0);
    search_entries(n, x, k, distances, labels, params,
                   [&](size_t i, idx_t cell, const uint8_t* code) {
                       if (code)
                           write_code(cell, code, with_cells, codes + i * stride);
                       else
                           std::memset(codes + i * stride, 0xff, stride);
                   });
}

void VlqIndex::search_for_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                uint8_t* codes, bool with_cells, void* params) const {
    search_and_return_codes(n, x, k, distances, labels, codes, with_cells, {{params}});
}

}  // namespace vlq
