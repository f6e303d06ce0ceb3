#include "core/search/select_lines.h"

#include <algorithm>
#include <cmath>

#include "core/support/prefetch.h"

namespace vlq {

namespace {

constexpr size_t kCellsAhead = 8;

void prefetch_lines(const Regions& regions, size_t cell) {
    const Model& model = regions.model();
    const size_t nedge = model.shape.nedge;
    regions.prefetch_cell(cell);
    prefetch(&model.tables.edges[cell * nedge], nedge * sizeof(int32_t));
    if (model.shape.metric == Metric::l2)
        prefetch(&model.edge_norms[cell * nedge], nedge * sizeof(float));
}

}  // namespace

void LineSelector::prefetch_first(const Regions& regions, const uint32_t* cells, size_t n) {
    for (size_t i = 0; i < std::min(n, kCellsAhead); ++i) prefetch_lines(regions, cells[i]);
}

void LineSelector::rank(const Regions& regions, const RegionStatistics* statistics,
                        const float* distances, const uint32_t* cells, size_t n) {
    const Model& model = regions.model();
    const size_t nedge = nedge_ = model.shape.nedge;
    const bool l2 = model.shape.metric == Metric::l2;
    float* scores = at_least(scores_, n * nedge + kPanel);
    float* differences = at_least(differences_, n * nedge + kPanel);
    probes_.resize(n);
    picks_.clear();

    for (size_t i = 0; i < n; ++i) {
        if (i + kCellsAhead < n) prefetch_lines(regions, cells[i + kCellsAhead]);
        const size_t cell = cells[i], first = cell * nedge;
        const Probe& probe = probes_[i] = {cell, regions.cell(cell), distances[cell],
                                           model.bias_scales[cell], false};
        const CellLines lines{nedge,
                              &model.tables.edges[first],
                              l2 ? &model.edge_norms[first] : nullptr,
                              statistics ? &statistics->summaries[first] : probe.view.summaries,
                              distances,
                              probe.distance,
                              model.tables.lambda_min,
                              model.tables.lambda_step,
                              penalty_unit(model, cell),
                              model.tables.rank_whole_lines,
                              model.tables.rays && !model.tables.rank_whole_lines};
        kernels().score_lines(lines, scores + i * nedge, differences + i * nedge);
    }
}

template <class Choose>
const std::vector<Pick>& LineSelector::pick_by(Choose choose, bool sorted) {
    for (Pick pick : picks_) scores_[line(pick)] = INFINITY;
    const size_t padded = pad(scores_.data(), probes_.size() * nedge_);
    uint32_t* chosen = at_least(chosen_, padded + kPanel);
    picks_.resize(choose(padded, chosen));

    const uint64_t inverse = (uint64_t(1) << 40) / nedge_ + 1;  // exact for lines below 2^32
    for (size_t i = 0; i < picks_.size(); ++i) {
        const uint64_t probe = chosen[i] * inverse >> 40;
        picks_[i].bits = uint32_t(probe << 8 | (chosen[i] - probe * nedge_));
        probes_[probe].picked = true;
        __builtin_prefetch(probes_[probe].view.offsets + picks_[i].edge());
    }
    if (sorted)
        std::stable_sort(picks_.begin(), picks_.end(),
                         [&](Pick a, Pick b) { return scores_[line(a)] < scores_[line(b)]; });
    return picks_;
}

const std::vector<Pick>& LineSelector::pick(size_t budget, bool sorted) {
    return pick_by(
        [&](size_t n, uint32_t* out) { return selector_.choose(scores_.data(), n, budget, out); },
        sorted);
}

const std::vector<Pick>& LineSelector::pick_up_to(float limit, bool sorted) {
    return pick_by(
        [&](size_t n, uint32_t* out) {
            return kernels().indices_at_most(scores_.data(), n, limit, out);
        },
        sorted);
}

size_t LineSelector::cells_picked() const {
    return size_t(std::count_if(probes_.begin(), probes_.end(), [](auto& p) { return p.picked; }));
}

}  // namespace vlq
