#include "core/encode/cell_finder.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/support/knob.h"
#include "core/support/prefetch.h"

namespace vlq {

namespace {

// Further cells lie in further groups. The fewer edges a walk has, the more is left to the groups.
size_t groups_to_search(const Model& model, bool l2, size_t width) {
    const CellGroups& groups = model.cell_groups();
    const double depth = double(groups.usual_depth(l2)) *
                         (KNOB("G0", 0.9) + KNOB("G1", 0.25) * std::sqrt(double(width)));
    const double filled = double(width * groups.count()) / double(model.shape.nlist);
    return size_t(std::sqrt(std::max(1., 16. / double(model.shape.nedge))) *
                  (depth + 1 + 3 * filled));
}

}  // namespace

// In rows of a matrix product: an estimate costs about one, and a centroid that is measured alone
// about three. A walk measures half of its cells' neighbours, as they share the rest.
bool CellFinder::pays(const Model& model, bool l2, size_t width) {
    const size_t nlist = model.shape.nlist,
                 walk = size_t(KNOB("PAY0", 512) +
                               KNOB("PAY1", 1.5) * width * (model.shape.nedge + 8));
    if (nlist <= walk + 256) return false;
    return nlist > walk + groups_to_search(model, l2, width) * nlist / model.cell_groups().count();
}

void CellFinder::start(const Model& model, const float* y, bool l2, size_t width) {
    for (size_t i = 0; i < listed_; ++i) is_listed_[size_t(rows_[i])] = 0;
    listed_ = measured_ = found_ = 0;
    model_ = &model, y_ = y, l2_ = l2, width_ = width;
    at_least(scores_, model.shape.nlist);
    at_least(is_listed_, model.shape.nlist);
    at_least(rows_, model.shape.nlist + 1);
    at_least(best_, width + 1);
}

size_t CellFinder::find(const Model& model, const float* y, bool l2, float* group_scores,
                        size_t width, uint32_t* cells) {
    start(model, y, l2, width);
    const CellGroups& groups = model.cell_groups();
    size_t batch = groups_to_search(model, l2, width);
    // If most of the best cells lie in groups that were passed over, the groups tell little about
    // this vector, and as many again are searched.
    for (size_t searched = 0; searched < groups.count(); searched += batch, batch = searched) {
        search_groups(group_scores, batch);
        walk();
        size_t outside = width - found_;
        for (size_t i = 0; i < found_; ++i)
            outside += group_scores[groups.group_of(best_[i].cell)] < INFINITY;
        if (found_ == width && double(outside) <= KNOB("OUT", 0.5) * double(width)) break;
    }
    for (size_t i = 0; i < found_; ++i) cells[i] = best_[i].cell;
    return found_;
}

// Takes the best `count` groups whose score is finite, and makes it infinite.
void CellFinder::search_groups(float* group_scores, size_t count) {
    const CellGroups& groups = model_->cell_groups();
    const size_t padded = groups.padded_count();
    count = selector_.choose(group_scores, padded, count, at_least(chosen_, padded + kPanel));
    size_t slots = 0;
    for (size_t i = 0; i < count; ++i) slots += groups.slots(chosen_[i]);
    float* estimates = at_least(estimates_, slots);
    int32_t* cells = at_least(slot_cells_, slots);
    for (size_t i = 0, at = 0; i < count; at += groups.slots(chosen_[i++])) {
        const size_t group = chosen_[i];
        std::copy_n(groups.cells(group), groups.slots(group), cells + at);
        groups.estimate(group, y_, l2_, group_scores[group], estimates + at);
        group_scores[group] = INFINITY;
    }

    // First those that look best, and then all that could still beat the worst of these.
    uint32_t* chosen = at_least(chosen_, slots + kPanel);
    const auto measure_up_to = [&](float limit) {
        const size_t n = kernels().indices_at_most(estimates, slots, limit, chosen);
        for (size_t i = 0; i < n; ++i) list(&cells[chosen[i]], 1);
        measure_listed();
    };
    float reached = -FLT_MAX;
    if (slots && found_ < width_)
        measure_up_to(reached = selector_.limit(estimates, slots, width_ + 2));
    if (worst() > reached) measure_up_to(worst());
}

void CellFinder::walk() {
    const size_t nedge = model_->shape.nedge;
    const int32_t* edges = model_->tables.edges.data();
    do {
        measure_listed();
        for (size_t i = 0; i < found_; ++i)
            if (!std::exchange(best_[i].walked, true)) list(edges + best_[i].cell * nedge, nedge);
    } while (measured_ < listed_);
}

void CellFinder::measure_around(const Model& model, const float* y, bool l2, const uint32_t* cells,
                                size_t n) {
    start(model, y, l2, 0);
    const size_t nedge = model.shape.nedge;
    const int32_t* edges = model.tables.edges.data();
    for (size_t i = 0; i < n; ++i) prefetch(edges + cells[i] * nedge, nedge * sizeof(int32_t));
    for (size_t i = 0; i < n; ++i) {
        const auto cell = int32_t(cells[i]);
        list(&cell, 1);
        list(edges + cells[i] * nedge, nedge);
    }
    measure_listed();
}

// Nearby cells share most of their neighbours, so listing each once saves most of the reads.
void CellFinder::list(const int32_t* cells, size_t n) {
    uint8_t* is_listed = is_listed_.data();
    int32_t* rows = rows_.data();
    size_t count = listed_;
    for (size_t i = 0; i < n; ++i) {
        const int32_t cell = cells[i];
        rows[count] = cell;
        count += !is_listed[cell];
        is_listed[cell] = 1;
    }
    listed_ = count;
}

void CellFinder::measure_listed() {
    const size_t n = listed_ - measured_, nedge = model_->shape.nedge;
    if (n == 0) return;
    const int32_t* rows = &rows_[std::exchange(measured_, listed_)];
    const float* norms = model_->centroid_norms.data();
    float* products = at_least(products_, n);
    for (size_t i = 0; i < n; ++i) __builtin_prefetch(norms + rows[i]);
    model_->centroid_row_products(rows, n, y_, products);
    float limit = width_ ? worst() : -INFINITY;
    for (size_t i = 0; i < n; ++i) {
        const auto cell = uint32_t(rows[i]);
        const float score = scores_[cell] = l2_ ? -2 * products[i] + norms[cell] : -products[i];
        if (!(score < limit)) continue;
        size_t at = found_;
        for (; at > 0 && score < best_[at - 1].score; --at) best_[at] = best_[at - 1];
        best_[at] = {score, cell, false};
        found_ = std::min(found_ + 1, width_);
        limit = worst();
        prefetch(&model_->tables.edges[cell * nedge], nedge * sizeof(int32_t));
    }
}

}  // namespace vlq
