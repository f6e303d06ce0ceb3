// The fast coarse step: a vector's best cells, without comparing it with every centroid.
#pragma once

#include <cfloat>

#include "core/kernels/selector.h"
#include "core/model/model.h"

namespace vlq {

enum class CoarseSearch { exact, fast };

// Scores are those of a Query. The best groups' cells are estimated from their 4-bit codes, and the
// most promising are measured. A walk along edges then measures the neighbours of the best cells
// until none is better. So the groups reach pieces of the graph that the edges do not, the walk
// crosses the groups' borders, and it leaves exactly the scores that ranking regions needs.
//
// One for each thread. A result depends on nothing but the model and the vector.
class CellFinder {
  public:
    // Whether finding `width` cells this way costs less than a product with all centroids.
    static bool pays(const Model& model, bool l2, size_t width);

    // Writes up to `width` cells, best first, and returns how many. It changes `group_scores`.
    size_t find(const Model& model, const float* y, bool l2, float* group_scores, size_t width,
                uint32_t* cells);

    // Only measures these cells and their neighbours.
    void measure_around(const Model& model, const float* y, bool l2, const uint32_t* cells,
                        size_t n);

    // By cell. Until the next call, they hold for its cells and for the neighbours of those.
    const float* scores() const { return scores_.data(); }

  private:
    using Entry = int64_t;

    void start(const Model& model, const float* y, bool l2, size_t width);
    void search_groups(float* group_scores, size_t count);
    void walk();
    void list(const int32_t* cells, size_t n);
    void measure_listed();
    void offer(float score, uint32_t cell);
    float worst() const;

    const Model* model_;
    const CentroidRows* centroids_;
    CentroidRows::Vector y_;
    CellGroups::Rounded rounded_;
    bool l2_;
    size_t width_, found_;
    size_t listed_ = 0, measured_;  // of rows_

    AlignedVector<float> scores_, estimates_, products_;
    std::vector<uint8_t> stamps_;  // by cell: stamp_ if it is in rows_
    uint8_t stamp_ = 0;
    std::vector<int32_t> rows_;
    std::vector<const int32_t*> panel_cells_;
    std::vector<uint32_t> chosen_, better_;
    std::vector<Entry> best_;
    Selector selector_;
};

}  // namespace vlq
