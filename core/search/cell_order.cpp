#include "core/search/cell_order.h"

namespace vlq {

void CellOrder::start(const Model& model, const Query& query, Queries::Scored scored) {
    model_ = &model;
    query_ = &query;
    distances_ = query.distances;
    cell_scores_ = scored == Queries::Scored::centroids ? query.cell_scores : nullptr;
    found_.clear();
}

const std::vector<uint32_t>& CellOrder::best(size_t count) {
    if (!cell_scores_ && count > found_.size()) find(count);
    if (cell_scores_) {
        const size_t padded = round_up(model_->shape.nlist, kPanel);
        uint32_t* chosen = at_least(chosen_, padded + kPanel);
        best_.assign(chosen, chosen + selector_.choose(cell_scores_, padded, count, chosen));
    } else {
        best_.assign(found_.begin(), found_.begin() + ptrdiff_t(std::min(count, found_.size())));
    }
    return best_;
}

// Each call starts afresh, so it finds more cells than are wanted now.
void CellOrder::find(size_t count) {
    const bool l2 = model_->shape.metric == Metric::l2;
    const size_t width = std::min(2 * count, model_->shape.nlist);
    // A lone query's product with all centroids takes twice as long as one in a tile, or more.
    if (!CellFinder::pays(*model_, l2, count)) return score_all_centroids();
    group_scores_.assign(query_->distances,
                         query_->distances + model_->cell_groups().padded_count());
    found_.resize(width);
    found_.resize(finder_.find(*model_, query_->y, l2, group_scores_.data(), width, found_.data()));
    distances_ = finder_.scores();
}

void CellOrder::score_all_centroids() {
    const size_t padded = round_up(model_->shape.nlist, kPanel);
    float* distances = at_least(own_distances_, padded);
    Queries::multiply_centroids(*model_, 1, query_->y, true, distances, padded);
    distances_ = distances;
    cell_scores_ =
        Queries::with_probe_offsets(*model_, distances, at_least(own_cell_scores_, padded));
}

void CellOrder::measure(const uint32_t* cells, size_t n) {
    if (cell_scores_) return;
    const bool l2 = model_->shape.metric == Metric::l2;
    finder_.measure_around(*model_, query_->y, l2, cells, n);
}

}  // namespace vlq
