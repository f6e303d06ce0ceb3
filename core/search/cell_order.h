// A query's cells, for a search that does not know beforehand how many it will probe.
#pragma once

#include "core/model/cell_finder.h"
#include "core/search/queries.h"

namespace vlq {

class CellOrder {
  public:
    // The query has the scores of either the groups or the centroids.
    void start(const Model& model, const Query& query, Queries::Scored scored);

    // The best `count` cells, in any order. Valid until the next call.
    const std::vector<uint32_t>& best(size_t count);
    // Makes distances() hold for these cells too.
    void measure(const uint32_t* cells, size_t n);
    // By cell, for those so far and their neighbours.
    const float* distances() const { return distances_; }

  private:
    void find(size_t count);
    void score_all_centroids();

    const Model* model_;
    const Query* query_;
    const float* distances_;
    const float* cell_scores_;  // of all cells, or null while the groups lead to the best
    std::vector<uint32_t> found_, best_;
    AlignedVector<uint32_t> chosen_;
    AlignedVector<float> group_scores_, own_distances_, own_cell_scores_;
    CellFinder finder_;
    Selector selector_;
};

}  // namespace vlq
