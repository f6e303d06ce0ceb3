#include "core/search/queries.h"

#include <cmath>

#include "core/encode/encode.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

// A product code's codebooks of 16 are smaller than a tile's tables, which are then better made one
// at a time.
bool shares_products(const Model& model) {
    return model.shape.nbits == 8 || model.tables.is_additive();
}

size_t scored_rows(const Model& model, Queries::Scored scored) {
    return scored == Queries::Scored::groups      ? model.cell_groups().padded_count()
           : scored == Queries::Scored::centroids ? model.padded_cells()
                                                  : 0;
}

}  // namespace

bool Queries::suit_wide_tiles(const Model& model, Scored scored) {
    const Shape& shape = model.shape;
    const size_t rows = scored_rows(model, scored);
    const size_t own = shape.d + rows + (shares_products(model) ? shape.m * shape.ksub() : 0);
    return 2 * kWideTile * own <= shape.d * rows;
}

void Queries::multiply_centroids(const Model& model, size_t n, const float* y, bool roughly,
                                 float* scores, size_t stride) {
    const bool l2 = model.shape.metric == Metric::l2;
    const size_t padded = model.padded_cells();
    const auto multiply = roughly ? &Panels::multiply_roughly : &Panels::multiply;
    (model.centroid_panels().*multiply)(n, y, model.shape.d, scores, stride);
    for (size_t i = 0; i < n; ++i, scores += stride) {
        kernels().scale_and_add(scores, padded, l2 ? -2 : -1,
                                l2 ? model.centroid_norms.data() : nullptr);
        std::fill(scores + model.shape.nlist, scores + padded, INFINITY);
    }
}

const float* Queries::with_probe_offsets(const Model& model, const float* scores, float* room) {
    const size_t padded = model.probe_offsets.size();
    if (padded == 0) return scores;
    std::copy_n(scores, padded, room);
    kernels().scale_and_add(room, padded, 1, model.probe_offsets.data());
    return room;
}

void Queries::prepare(const Model& model, size_t n, const float* x, Scored scored, bool roughly) {
    const Shape& shape = model.shape;
    const size_t d = shape.d, entries = shape.m * shape.ksub();
    scored_ = scored;
    const bool all_centroids = scored == Scored::centroids;
    const size_t padded = scored_rows(model, scored);
    const bool l2 = shape.metric == Metric::l2;
    const double scale = model.tables.scale;
    float* y = at_least(y_, n * d);
    const size_t tables = shares_products(model) ? n : 2;
    float* products = at_least(products_, tables * entries);
    const size_t stride = padded + kPanel;  // a power of two would put all rows in one cache set
    float* distances = at_least(distances_, n * stride);

    double lengths[kWideTile];
    if (l2)
        model.to_model_space(n, x, y);
    else
        model.directions_to_model_space(n, x, y, lengths, roughly);
    if (all_centroids) multiply_centroids(model, n, y, roughly, distances, stride);
    if (scored == Scored::groups) model.cell_groups().score(n, y, l2, distances, stride);
    if (shares_products(model)) model.codeword_products(n, y, products);

    for (size_t i = 0; i < n; ++i, x += d, y += d) {
        Query& query = queries_[i];
        query.finite = all_finite(x, d);
        query.metric = shape.metric;
        query.y = y;
        query.distances = distances + i * stride;
        query.products = products + i % tables * entries;
        query.factor = l2 ? -2 : -1;
        query.norm = l2 ? dot(y, y, d) : 0;
        query.unit = l2 ? 1 / (scale * scale) : -lengths[i] / scale;
        double offset = 0;
        if (!l2) {
            const float* mean = model.tables.mean.data();
#pragma omp simd reduction(+ : offset)
            for (size_t j = 0; j < d; ++j) offset += double(x[j]) * mean[j];
        }
        query.offset = offset;
    }
}

const Query& Queries::take(const Model& model, size_t i) {
    Query& query = queries_[i];
    if (!shares_products(model)) model.codeword_products(1, query.y, query.products);
    query.cell_scores = query.distances;
    if (scored_ == Scored::centroids) {
        const size_t padded = model.probe_offsets.size();
        float* room = at_least(cell_scores_, 2 * padded) + i % 2 * padded;
        query.cell_scores = with_probe_offsets(model, query.distances, room);
    }
    return query;
}

}  // namespace vlq
