#include "gpu/store/region_table.h"

#include <algorithm>

namespace vlq::gpu {
namespace {

constexpr size_t kMostEdges = 256;

}  // namespace

RegionTable::RegionTable(Context& context)
    : context_(context),
      regions_(allocate<Region>(context.model.shape.nregion())),
      own_(context.model.shape),
      stale_(context.model.shape.nlist, true) {}

void RegionTable::moved(size_t first_cell, size_t end_cell) {
    std::fill(stale_.begin() + first_cell, stale_.begin() + std::min(end_cell, stale_.size()),
              true);
    any_stale_ = true;
}

void RegionTable::add(size_t cell, const Moments* moments, int sign) {
    own_.add(cell, moments, sign);
    if (shared_) shared_->add(cell, moments, sign);
    moved(cell, cell + 1);
}

void RegionTable::count(size_t cell, const uint8_t* codes, const uint32_t* rows, size_t n,
                        int sign) {
    const Model& model = context_.model;
    Moments moments[kMostEdges];
    for (size_t i = 0; i < n; ++i) {
        const uint8_t* code = codes + rows[i] * model.shape.code_size();
        moments[code[Shape::kEdgeByte]].add(model, code[Shape::kLambdaByte], code + Shape::kPqByte);
    }
    add(cell, moments, sign);
}

void RegionTable::count_out(size_t cell) {
    Moments moments[kMostEdges];
    own_.read(cell, moments);
    add(cell, moments, -1);
}

void RegionTable::set_statistics(std::shared_ptr<const RegionStatistics> statistics) {
    if (statistics == statistics_) return;
    statistics_ = std::move(statistics);
    moved(0, stale_.size());
}

void RegionTable::share(std::shared_ptr<RegionMoments> shared) {
    Moments moments[kMostEdges];
    for (size_t cell = 0; cell < stale_.size(); ++cell) {
        own_.read(cell, moments);
        if (shared_) shared_->add(cell, moments, -1);
        if (shared) shared->add(cell, moments, 1);
    }
    shared_ = std::move(shared);
    shared_version_ = 0;
    moved(0, stale_.size());
}

void RegionTable::describe(size_t cell, const Arena::Run* runs, Region* out) const {
    const size_t nedge = context_.model.shape.nedge;
    Moments moments[kMostEdges];
    Summary summaries[kMostEdges];
    if (!statistics_) {
        (shared_ ? *shared_ : own_).read(cell, moments);
        summarize(context_.model, cell, moments, summaries);
    }
    for (size_t edge = 0, i = cell * nedge; edge < nedge; ++edge, ++i) {
        const uint64_t whole = statistics_ ? statistics_->sizes[i] : uint64_t(moments[edge].count);
        out[edge] = {runs[edge].start, runs[edge].size,
                     uint32_t(std::min<uint64_t>(whole, UINT32_MAX)),
                     statistics_ ? statistics_->summaries[i] : summaries[edge]};
    }
}

void RegionTable::upload(const std::function<const Arena::Run*(size_t cell)>& runs_of) {
    if (shared_) {
        const uint64_t before = shared_version_;
        shared_->mark_changes(shared_version_, stale_);
        any_stale_ |= shared_version_ != before;
    }
    if (!any_stale_) return;

    // Adjacent cells go in one copy, of at most a few megabytes.
    constexpr size_t kMostCells = 1024;
    const size_t nedge = context_.model.shape.nedge;
    std::vector<Region> staged;
    for (size_t first = 0, end; first < stale_.size(); first = std::max(end, first + 1)) {
        end = first;
        while (end < std::min(stale_.size(), first + kMostCells) && stale_[end]) ++end;
        staged.resize((end - first) * nedge);
        for (size_t cell = first; cell < end; ++cell)
            describe(cell, runs_of(cell), &staged[(cell - first) * nedge]);
        context_.stream.upload(regions_.get() + first * nedge, staged.data(), staged.size());
    }
    std::fill(stale_.begin(), stale_.end(), false);
    any_stale_ = false;
}

}  // namespace vlq::gpu
