#include "core/model/cell_finder.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/support/half.h"
#include "core/support/prefetch.h"

namespace vlq {

namespace {

// An entry is score << 32 | cell << 1 | walked, with the score's bits in the order of its value.
constexpr int64_t kWalked = 1;
int32_t flip_negative(int32_t bits) { return bits ^ (bits >> 31 & INT32_MAX); }
int64_t entry_for(float score, uint32_t cell) {
    return int64_t(uint64_t(flip_negative(bit_cast<int32_t>(score))) << 32 | cell << 1);
}
float score_of(int64_t entry) { return bit_cast<float>(flip_negative(int32_t(entry >> 32))); }
uint32_t cell_of(int64_t entry) { return uint32_t(entry) >> 1; }

// The constants in this file were fitted by timing and recall on photo-sift, dense-sift,
// text-minilm and tokens-xlmr, as benchs/make_datasets.py makes them.

// How many groups are searched before the first walk.
size_t groups_to_search(const Model& model, bool l2, size_t width) {
    // The walk mends most of what a short search of the groups misses, provided that they are good
    // guides: that the usual depth is well below this share of them. So the share of the usual
    // depth that is searched grows with its square, between two bounds.
    constexpr double kPoorGuidesByL2 = 1. / 10, kPoorGuidesByProduct = 1. / 15;
    constexpr double kLeastShare = 0.1, kMostShare = 2;
    // Each further cell that is wanted may lie in a further group.
    constexpr double kForOneCell = 0.9, kForRootOfWidth = 0.25;
    constexpr double kGroupsPerFilledGroup = 3, kFewestGroups = 3;
    // A walk along fewer edges than this mends less, so the groups must find more.
    constexpr double kEnoughEdges = 16;

    const CellGroups& groups = model.cell_groups();
    const double usual = double(groups.usual_depth(l2)), count = double(groups.count());
    const double poorness = usual / count / (l2 ? kPoorGuidesByL2 : kPoorGuidesByProduct);
    const double share = std::min(kMostShare, kLeastShare + poorness * poorness);
    const double depth = usual * share * (kForOneCell + kForRootOfWidth * std::sqrt(double(width)));
    const double filled = double(width) * count / double(model.shape.nlist);
    const double for_edges = std::sqrt(std::max(1., kEnoughEdges / double(model.shape.nedge)));
    return size_t(for_edges * std::max(kFewestGroups, depth + 1 + kGroupsPerFilledGroup * filled));
}

}  // namespace

// Costs are in rows of a matrix product, which is also about what a cell's estimate costs. Under
// inner product the matrix is rounded, and its rows cost half.
bool CellFinder::pays(const Model& model, bool l2, size_t width) {
    constexpr size_t kStartCost = 512, kLeastEstimates = 256;
    constexpr size_t kLoneCentroidCost = 3;
    constexpr size_t kCandidatesPerCell = 8;  // that the groups offer, beside its neighbours
    const size_t nlist = model.shape.nlist, product = l2 ? nlist : nlist / 2;
    // Near cells share about half of their neighbours.
    const size_t measured = width * (model.shape.nedge + kCandidatesPerCell) / 2;
    const size_t walk = kStartCost + kLoneCentroidCost * measured;
    if (product <= walk + kLeastEstimates) return false;
    return product >
           walk + groups_to_search(model, l2, width) * nlist / model.cell_groups().count();
}

void CellFinder::start(const Model& model, const float* y, bool l2, size_t width) {
    if (++stamp_ == 0) {
        std::fill(stamps_.begin(), stamps_.end(), 0);
        stamp_ = 1;
    }
    listed_ = measured_ = found_ = 0;
    model_ = &model;
    centroids_ = &model.centroid_rows();
    centroids_->prepare(y, y_);
    l2_ = l2;
    width_ = width;
    at_least(scores_, model.shape.nlist);
    at_least(stamps_, model.shape.nlist);
    at_least(rows_, model.shape.nlist + 1);
    at_least(best_, width + 1);
}

size_t CellFinder::find(const Model& model, const float* y, bool l2, float* group_scores,
                        size_t width, uint32_t* cells) {
    start(model, y, l2, width);
    const CellGroups& groups = model.cell_groups();
    groups.round(y, rounded_);
    size_t batch = groups_to_search(model, l2, width);
    // If most of the best cells lie in groups that were passed over, the groups tell little about
    // this vector, and as many again are searched.
    for (size_t searched = 0; searched < groups.count(); searched += batch, batch = searched) {
        search_groups(group_scores, batch);
        walk();
        size_t outside = width - found_;
        for (size_t i = 0; i < found_; ++i)
            outside += group_scores[groups.group_of(cell_of(best_[i]))] < INFINITY;
        if (found_ == width && 2 * outside <= width) break;
    }
    for (size_t i = 0; i < found_; ++i) cells[i] = cell_of(best_[i]);
    return found_;
}

// Takes the best `count` groups whose score is finite, and makes it infinite.
void CellFinder::search_groups(float* group_scores, size_t count) {
    const CellGroups& groups = model_->cell_groups();
    const size_t padded = groups.padded_count();
    count = selector_.choose(group_scores, padded, count, at_least(chosen_, padded + kPanel));
    size_t slots = 0;
    for (size_t i = 0; i < count; ++i) {
        slots += groups.slots(chosen_[i]);
        groups.prefetch(chosen_[i]);
    }
    float* estimates = at_least(estimates_, slots);
    const int32_t** cells = at_least(panel_cells_, slots / kPanel);
    for (size_t i = 0, at = 0; i < count; at += groups.slots(chosen_[i++])) {
        const size_t group = chosen_[i];
        for (size_t slot = 0; slot < groups.slots(group); slot += kPanel)
            __builtin_prefetch(cells[(at + slot) / kPanel] = groups.cells(group) + slot);
        groups.estimate(group, rounded_, l2_, group_scores[group], estimates + at);
        group_scores[group] = INFINITY;
    }

    // First those that look best, and then all that could still beat the worst of these.
    uint32_t* chosen = at_least(chosen_, slots + kPanel);
    const auto measure_up_to = [&](float limit) {
        const size_t n = kernels().indices_at_most(estimates, slots, limit, chosen);
        for (size_t i = 0; i < n; ++i) list(&cells[chosen[i] / kPanel][chosen[i] % kPanel], 1);
        measure_listed();
    };
    float reached = -FLT_MAX;
    if (slots && found_ < width_) {
        reached = selector_.limit(estimates, slots, width_ + 2);
        measure_up_to(reached);
    }
    if (worst() > reached) measure_up_to(worst());
}

void CellFinder::walk() {
    const size_t nedge = model_->shape.nedge;
    const int32_t* edges = model_->tables.edges.data();
    do {
        measure_listed();
        for (size_t i = 0; i < found_; ++i) {
            if (best_[i] & kWalked) continue;
            best_[i] |= kWalked;
            list(edges + cell_of(best_[i]) * nedge, nedge);
        }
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
    uint8_t *stamps = stamps_.data(), stamp = stamp_;
    int32_t* rows = rows_.data();
    size_t count = listed_;
    for (size_t i = 0; i < n; ++i) {
        const int32_t cell = cells[i];
        rows[count] = cell;
        count += stamps[cell] != stamp;
        stamps[cell] = stamp;
    }
    listed_ = count;
}

void CellFinder::measure_listed() {
    const size_t n = listed_ - measured_, nedge = model_->shape.nedge;
    if (n == 0) return;
    const int32_t* rows = &rows_[std::exchange(measured_, listed_)];
    const float* norms = l2_ ? model_->centroid_norms.data() : nullptr;
    float *products = at_least(products_, n + kPanel), *scores = scores_.data();
    centroids_->products(y_, rows, n, products);
    for (size_t i = 0; i < n; ++i)
        scores[rows[i]] = products[i] = norms ? -2 * products[i] + norms[rows[i]] : -products[i];
    if (width_ == 0) return;
    if (!l2_ && !model_->probe_offsets.empty())
        for (size_t i = 0; i < n; ++i) products[i] += model_->probe_offsets[size_t(rows[i])];

    // Few are among the best, so a vector pass finds them.
    const size_t padded = pad(products, n);
    uint32_t* better = at_least(better_, padded + kPanel);
    const size_t count = kernels().indices_at_most(products, padded, worst(), better);
    for (size_t i = 0; i < count; ++i)
        prefetch(&model_->tables.edges[size_t(rows[better[i]]) * nedge], nedge * sizeof(int32_t));
    for (size_t i = 0; i < count; ++i) offer(products[better[i]], uint32_t(rows[better[i]]));
}

// The best are kept in order as integers, which a short list takes in without a branch.
void CellFinder::offer(float score, uint32_t cell) {
    constexpr size_t kShort = 16;
    Entry *best = best_.data(), entry = entry_for(score, cell);
    size_t at = found_;
    if (at <= kShort) {
        for (size_t i = 0; i < at; ++i) {
            const Entry old = best[i];
            best[i] = old < entry ? old : entry;
            entry = old < entry ? entry : old;
        }
    } else {
        for (; at > 0 && entry < best[at - 1]; --at) best[at] = best[at - 1];
    }
    best[at] = entry;
    found_ = std::min(found_ + 1, width_);
}

float CellFinder::worst() const { return found_ < width_ ? FLT_MAX : score_of(best_[found_ - 1]); }

}  // namespace vlq
