#include "core/encode/encode.h"

#include <algorithm>
#include <cmath>
#include <stdexcept>
#include <string>

#include "core/encode/beam.h"
#include "core/encode/row_order.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

constexpr size_t kTile = 48;  // vectors at a time: a multiple of every level's register tile

// A vector stays in its cell, so it is worth a wider search than one for the nearest cell alone.
constexpr size_t kAssignWidth = 3;

// The best group of each vector, or nothing where sorting by that would not repay it.
std::vector<uint32_t> best_groups(const Model& model, size_t n, const float* x, const Poll& poll) {
    constexpr size_t kValuesInCache = 1 << 21, kLeastInGroup = 16;
    const CellGroups& groups = model.cell_groups();
    const size_t d = model.shape.d;
    if (model.shape.nlist * d <= kValuesInCache || n < kLeastInGroup * groups.count()) return {};
    std::vector<uint32_t> best(n);
    parallel_for(n, kTile, poll, [&](size_t begin, size_t end) {
        std::vector<float> y((end - begin) * d);
        model.to_model_space(end - begin, x + begin * d, y.data());
        groups.nearest(end - begin, y.data(), &best[begin]);
    });
    return best;
}

void assign_fast(const Model& model, size_t n, const float* x, idx_t* cells, const Poll& poll) {
    const size_t d = model.shape.d, padded = model.cell_groups().padded_count();
    const std::vector<uint32_t> groups = best_groups(model, n, x, poll);
    const RowOrder order(n, padded, [&](size_t row) { return groups.empty() ? 0 : groups[row]; });
    parallel_for(n, kTile, poll, [&](size_t begin, size_t end) {
        thread_local CellFinder finder;
        std::vector<float> y((end - begin) * d), scores((end - begin) * padded);
        order.gather(begin, end, x, d, y.data());
        model.to_model_space(end - begin, y.data(), y.data());
        model.cell_groups().score(end - begin, y.data(), true, scores.data(), padded);
        for (size_t i = 0; i < end - begin; ++i) {
            uint32_t nearest[kAssignWidth] = {};
            finder.find(model, &y[i * d], true, &scores[i * padded], kAssignWidth, nearest);
            cells[order[begin + i]] = nearest[0];
        }
    });
}

}  // namespace

void assign(const Model& model, size_t n, const float* x, idx_t* cells, const Poll& poll,
            CoarseSearch coarse) {
    if (coarse == CoarseSearch::fast && CellFinder::pays(model, true, kAssignWidth))
        return assign_fast(model, n, x, cells, poll);
    const size_t d = model.shape.d, padded = model.padded_cells();
    const size_t tile = std::min(n, kTile);
    parallel_with_scratch(n, kTile, poll, [&] {
        return [&, y = std::vector<float>(tile * d),
                products = AlignedVector<float>(tile * padded)](size_t begin, size_t end) mutable {
            uint32_t nearest[kTile];
            model.to_model_space(end - begin, x + begin * d, y.data());
            model.centroid_panels().multiply(end - begin, y.data(), d, products.data(), padded);
            kernels().nearest(products.data(), end - begin, padded, model.centroid_norms.data(),
                              nearest);
            std::copy_n(nearest, end - begin, cells + begin);
        };
    });
}

void descend(const Model& model, size_t n, const float* x, idx_t* cells, const Poll& poll) {
    const size_t d = model.shape.d;
    check_cells(model.shape, n, cells);
    parallel_for(n, kTile, poll, [&](size_t begin, size_t end) {
        std::vector<float> tile((end - begin) * d);
        model.to_model_space(end - begin, x + begin * d, tile.data());
        for (size_t i = begin; i < end; ++i) {
            const float* y = &tile[(i - begin) * d];
            size_t best = size_t(cells[i]), from;
            float least = squared_distance(y, model.centroid(best), d);
            do {
                from = best;
                for (size_t edge = 0; edge < model.shape.nedge; ++edge) {
                    const size_t s = model.neighbour(from, edge);
                    const float distance = squared_distance(y, model.centroid(s), d);
                    if (distance < least) least = distance, best = s;
                }
            } while (best != from);
            cells[i] = idx_t(best);
        }
    });
}

size_t lines_to_try(const Model& model, size_t beam) {
    const size_t wanted = model.tables.is_additive() ? std::min(beam - beam / 2, kPaths) : beam;
    return std::min(wanted, model.shape.nedge);
}

void encode(const Model& model, size_t n, const float* x, const idx_t* cells, size_t beam,
            uint8_t* codes, const Poll& poll) {
    if (beam == 0) throw std::invalid_argument("encode_beam must be at least 1, not 0");
    check_cells(model.shape, n, cells);
    const size_t d = model.shape.d, code_size = model.shape.code_size();
    // Many cells are trained a group at a time, so those with near numbers lie near one another.
    const size_t nlist = model.shape.nlist, bins = std::min(n, nlist);
    const RowOrder order(n, bins, [&](size_t row) { return size_t(cells[row]) * bins / nlist; });
    const size_t tile = std::min(n, Beam::kTile);
    parallel_with_scratch(n, Beam::kTile, poll, [&] {
        return [&, encoder = Beam(model, beam, n), vectors = std::vector<float>(tile * d),
                coded = std::vector<uint8_t>(tile * code_size)](size_t begin, size_t end) mutable {
            idx_t their_cells[Beam::kTile] = {};
            order.gather(begin, end, x, d, vectors.data());
            order.gather(begin, end, cells, 1, their_cells);
            encoder.encode(end - begin, vectors.data(), their_cells, coded.data());
            order.scatter(begin, end, coded.data(), code_size, codes);
        };
    });
}

void decode(const Model& model, size_t n, const idx_t* cells, const uint8_t* codes, float* x) {
    check_codes(model, n, cells, codes);
    const size_t d = model.shape.d, code_size = model.shape.code_size();
    parallel_for(n, 8 * kTile, {}, [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i)
            model.reconstruct(size_t(cells[i]), codes + i * code_size, x + i * d);
        model.from_model_space(end - begin, x + begin * d);
    });
}

bool all_finite(const float* x, size_t d) {
    return sum_over(d, [=](size_t i) { return x[i] * 0; }) == 0;
}

void check_finite(size_t n, size_t d, const float* x) {
    for (size_t row = 0; row < n; ++row, x += d) {
        if (all_finite(x, d)) continue;
        const float* bad = std::find_if(x, x + d, [](float v) { return !std::isfinite(v); });
        throw std::invalid_argument("row " + std::to_string(row) + " holds " +
                                    (std::isnan(*bad) ? "NaN" : "inf") + " in column " +
                                    std::to_string(bad - x) + "; vectors must be finite");
    }
}

void check_cells(const Shape& shape, size_t n, const idx_t* cells) {
    for (size_t row = 0; row < n; ++row)
        if (size_t(cells[row]) >= shape.nlist)
            throw std::invalid_argument("row " + std::to_string(row) + " is assigned to cell " +
                                        std::to_string(cells[row]) + ", but cells are 0 to " +
                                        std::to_string(shape.nlist - 1));
}

void check_codes(const Model& model, size_t n, const idx_t* cells, const uint8_t* codes) {
    const Shape& shape = model.shape;
    check_cells(shape, n, cells);
    for (size_t row = 0; row < n; ++row) {
        const size_t edge = codes[row * shape.code_size() + Shape::kEdgeByte];
        if (edge >= shape.nedge)
            throw std::invalid_argument("the code in row " + std::to_string(row) + " names edge " +
                                        std::to_string(edge) + ", but edges are 0 to " +
                                        std::to_string(shape.nedge - 1) +
                                        "; it was not made by this index");
        const unsigned lambda = codes[row * shape.code_size() + Shape::kLambdaByte];
        if (lambda % model.lambda_stride())
            throw std::invalid_argument(
                "the code in row " + std::to_string(row) + " has the lambda byte " +
                std::to_string(lambda) + ", which is no multiple of " +
                std::to_string(model.lambda_stride()) + "; it was not made by this index");
    }
}

}  // namespace vlq
