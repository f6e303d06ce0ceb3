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
    if (model.shape.metric == Metric::l2) model.prefetch_edge_norms(cell);
}

}  // namespace

void LineSelector::prefetch_first(const Regions& regions, const uint32_t* cells, size_t n) {
    for (size_t i = 0; i < std::min(n, kCellsAhead); ++i) prefetch_lines(regions, cells[i]);
}

void LineSelector::start(const Regions& regions, const RegionStatistics* statistics) {
    const Model& model = regions.model();
    regions_ = &regions;
    statistics_ = statistics;
    nedge_ = model.shape.nedge;
    lambda_min_ = model.tables.lambda_min;
    lambda_step_ = model.tables.lambda_step;
    probes_.clear();
    largest_gain_ = 0;
}

void LineSelector::rank(const float* distances, const uint32_t* cells, size_t n) {
    const Regions& regions = *regions_;
    const Model& model = regions.model();
    const size_t nedge = nedge_, lines_before = line_count();
    const bool l2 = model.shape.metric == Metric::l2;
    float* scores = at_least(scores_, lines_before + n * nedge + kPanel) + lines_before;
    float* differences = at_least(differences_, lines_before + n * nedge + kPanel) + lines_before;

    for (size_t i = 0; i < n; ++i) {
        if (i + kCellsAhead < n) prefetch_lines(regions, cells[i + kCellsAhead]);
        const size_t cell = cells[i], first = cell * nedge;
        probes_.push_back({cell, regions.cell(cell), distances[cell], model.bias_scale(cell),
                           model.gain_byte(cell), false});
        const Probe& probe = probes_.back();
        largest_gain_ = std::max(largest_gain_, probe.gain);
        const CellLines lines{nedge,
                              &model.tables.edges[first],
                              l2 ? model.edge_norms(cell) : nullptr,
                              statistics_ ? &statistics_->summaries[first] : probe.view.summaries,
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

const std::vector<Pick>& LineSelector::take(const uint32_t* lines, size_t n, bool sorted) {
    const uint64_t inverse = (uint64_t(1) << 40) / nedge_ + 1;  // exact for lines below 2^32
    picks_.resize(n);
    size_t count = 0;
    for (const uint32_t* line = lines; line < lines + n; ++line) {
        const uint64_t probe = *line * inverse >> 40;
        const Pick pick{uint32_t(probe << 8 | (*line - probe * nedge_)), scores_[*line]};
        scores_[*line] = INFINITY;
        picks_[count] = pick;
        count += pick.score < INFINITY;
        probes_[probe].picked = true;
        __builtin_prefetch(probes_[probe].view.offsets + pick.edge());
    }
    picks_.resize(count);
    if (sorted)
        std::stable_sort(picks_.begin(), picks_.end(),
                         [](Pick a, Pick b) { return a.score < b.score; });
    return picks_;
}

const std::vector<Pick>& LineSelector::pick(size_t budget, bool sorted) {
    const size_t padded = pad(scores_.data(), line_count());
    uint32_t* chosen = at_least(chosen_, padded + kPanel);
    return take(chosen, selector_.choose(scores_.data(), padded, budget, chosen), sorted);
}

const std::vector<Pick>& LineSelector::pick_up_to(float limit, bool sorted) {
    const size_t padded = pad(scores_.data(), line_count());
    uint32_t* chosen = at_least(chosen_, padded + kPanel);
    return take(chosen, kernels().indices_at_most(scores_.data(), padded, limit, chosen), sorted);
}

const std::vector<Pick>& LineSelector::pick_among(const uint32_t* lines, size_t n) {
    return take(lines, n, false);
}

void LineSelector::pass_over_all() { std::fill_n(scores_.data(), line_count(), INFINITY); }

size_t LineSelector::cells_picked() const {
    return size_t(std::count_if(probes_.begin(), probes_.end(), [](auto& p) { return p.picked; }));
}

}  // namespace vlq
