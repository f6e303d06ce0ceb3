#include "core/search/queries.h"

#include <cmath>

#include "core/encode/encode.h"
#include "core/support/vectors.h"

namespace vlq {

void Queries::prepare(const Model& model, size_t n, const float* x, Scored scored, bool roughly) {
    const Shape& shape = model.shape;
    const size_t d = shape.d, entries = shape.m * shape.ksub();
    const bool all_centroids = scored == Scored::centroids;
    const size_t padded = scored == Scored::groups ? model.cell_groups().padded_count()
                          : all_centroids          ? model.centroid_panels.padded_rows()
                                                   : 0;
    const bool l2 = shape.metric == Metric::l2;
    const double scale = model.tables.scale;
    float* y = at_least(y_, n * d);
    float* products = at_least(products_, n * entries);
    const size_t stride = padded + kPanel;  // a power of two would put all rows in one cache set
    float* distances = at_least(distances_, n * stride);

    double lengths[kTile];
    l2 ? model.to_model_space(n, x, y) : model.directions_to_model_space(n, x, y, lengths, roughly);
    const auto multiply = roughly ? &Panels::multiply_roughly : &Panels::multiply;
    if (all_centroids) (model.centroid_panels.*multiply)(n, y, d, distances, stride);
    if (scored == Scored::groups) model.cell_groups().score(n, y, l2, distances, stride);
    model.codeword_products(n, y, products);

    for (size_t i = 0; i < n; ++i, x += d, y += d) {
        Query& query = queries_[i];
        query.finite = all_finite(x, d);
        query.y = y;
        query.distances = distances + i * stride;
        query.products = products + i * entries;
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
        if (all_centroids) {
            kernels().scale_and_add(query.distances, padded, query.factor,
                                    l2 ? model.centroid_norms.data() : nullptr);
            std::fill(query.distances + shape.nlist, query.distances + padded, INFINITY);
        }
    }
}

}  // namespace vlq
