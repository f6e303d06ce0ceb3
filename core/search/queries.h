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
    const float* y;
    float* distances;       // the centroids' scores, padded
    const float* products;  // m x ksub: <y, codeword>
    float factor;           // a score holds factor * <y, r>
    float norm;             // |y|^2 under L2, and otherwise 0

    // With key = score + norm, what Faiss reports is offset + unit * key.
    double offset, unit;

    float reported(float key) const {
        return float(std::clamp<double>(offset + unit * key, -FLT_MAX, FLT_MAX));
    }
};

class Queries {
  public:
    static constexpr size_t kTile = 24;  // a multiple of every level's register tile

    // Takes n <= kTile queries. Without `all_centroids`, see score_neighbours().
    void prepare(const Model& model, size_t n, const float* x, bool all_centroids);

    Query& operator[](size_t i) { return queries_[i]; }

    // Fills in the query's distances for these cells and their neighbours, each of them once.
    void score_neighbours(const Model& model, const Query& query, const uint32_t* cells, size_t n);

  private:
    Query queries_[kTile];
    AlignedVector<float> y_, distances_, products_, row_products_;
    std::vector<int32_t> rows_;
    std::vector<uint8_t> listed_;  // all 0 between calls
};

}  // namespace vlq
