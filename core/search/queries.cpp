#include "core/search/queries.h"

#include <cmath>

#include "core/encode/encode.h"
#include "core/support/prefetch.h"
#include "core/support/vectors.h"

namespace vlq {

void Queries::prepare(const Model& model, size_t n, const float* x, bool all_centroids) {
    const Shape& shape = model.shape;
    const size_t d = shape.d, entries = shape.m * shape.ksub();
    const size_t padded = model.centroid_panels.padded_rows();
    const bool l2 = shape.metric == Metric::l2;
    const double scale = model.tables.scale;
    float* y = at_least(y_, n * d);
    float* products = at_least(products_, n * entries);
    const size_t stride = padded + kPanel;  // a power of two would put all rows in one cache set
    float* distances = at_least(distances_, (all_centroids ? n : 1) * stride);

    double lengths[kTile];
    l2 ? model.to_model_space(n, x, y) : model.directions_to_model_space(n, x, y, lengths);
    if (all_centroids) model.centroid_panels.multiply(n, y, d, distances, stride);
    model.codeword_products(n, y, products);

    for (size_t i = 0; i < n; ++i, x += d, y += d) {
        Query& query = queries_[i];
        query.finite = all_finite(x, d);
        query.y = y;
        query.distances = distances + (all_centroids ? i * stride : 0);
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

// Nearby cells share most of their neighbours, so listing each once saves most of the reads.
void Queries::score_neighbours(const Model& model, const Query& query, const uint32_t* cells,
                               size_t n) {
    const size_t nedge = model.shape.nedge, most = std::min(model.shape.nlist, n * (nedge + 1));
    uint8_t* listed = at_least(listed_, model.shape.nlist);
    int32_t* rows = at_least(rows_, most + 1);
    float* products = at_least(row_products_, most);
    const auto edges = [&](size_t i) { return &model.tables.edges[cells[i] * nedge]; };
    size_t count = 0;
    const auto list = [&](int32_t row) {
        rows[count] = row;
        count += !listed[row];
        listed[row] = 1;
    };
    for (size_t i = 0; i < n; ++i) prefetch(edges(i), nedge * sizeof(int32_t));
    for (size_t i = 0; i < n; ++i) {
        list(int32_t(cells[i]));
        std::for_each(edges(i), edges(i) + nedge, list);
    }
    model.centroid_row_products(rows, count, query.y, products);
    const bool l2 = model.shape.metric == Metric::l2;
    for (size_t i = 0; i < count; ++i) {
        const auto row = size_t(rows[i]);
        query.distances[row] = query.factor * products[i] + (l2 ? model.centroid_norms[row] : 0);
        listed[row] = 0;
    }
}

}  // namespace vlq
