// A tile of queries, with the matrix products that a search of them needs.
#pragma once

#include <algorithm>
#include <cfloat>

#include "core/model/model.h"

namespace vlq {

// Inside a search, a lower score is better under either metric. With y in model space,
//   L2:            score = |y - x|^2 - |y|^2
//   inner product: score = -<y, x>, and y is a unit vector
struct Query {
    bool finite;
    Metric metric;
    const float* y;
    float* distances;          // the scores of what was Scored, padded
    const float* cell_scores;  // if that was the centroids: the same plus any probe offsets
    float* products;           // m x ksub: <y, codeword>
    float factor;              // a score holds factor * <y, r>
    float norm;                // |y|^2 under L2, and otherwise 0

    // With key = score + norm, what Faiss reports is offset + unit * key.
    double offset, unit;

    float reported(float key) const {
        return float(std::clamp<double>(offset + unit * key, -FLT_MAX, FLT_MAX));
    }
};

class Queries {
  public:
    static constexpr size_t kTile = 24;  // a multiple of every level's register tile
    static constexpr size_t kWideTile = 4 * kTile;

    enum class Scored { nothing, groups, centroids };

    // Whether the matrices are so much larger than a query's own arrays that a wide tile pays.
    static bool suit_wide_tiles(const Model& model, Scored scored);

    // Writes each centroid's score, and infinity up to a whole panel, for n vectors in model space.
    static void multiply_centroids(const Model& model, size_t n, const float* y, bool roughly,
                                   float* scores, size_t stride);
    // One vector's such scores plus any probe offsets, for which `room` is as long.
    static const float* with_probe_offsets(const Model& model, const float* scores, float* room);

    // Takes n <= kWideTile queries. `roughly` allows an inner product to round its matrices.
    void prepare(const Model& model, size_t n, const float* x, Scored scored, bool roughly);

    // Take them in order. A query is valid until the second after it is taken.
    const Query& take(const Model& model, size_t i);

  private:
    Scored scored_;
    Query queries_[kWideTile];
    AlignedVector<float> y_, distances_, cell_scores_, products_;
};

}  // namespace vlq
