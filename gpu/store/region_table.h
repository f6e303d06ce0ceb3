// The device's record of each region: where it lies, and what a query ranks it by.
#pragma once

#include <functional>
#include <memory>

#include "gpu/store/arena.h"
#include "gpu/store/moments.h"

namespace vlq::gpu {

// Changes are only noted as they happen. The next search uploads the cells that they touched.
class RegionTable {
  public:
    explicit RegionTable(Context& context);

    const Region* on_device() const { return regions_.get(); }

    void moved(size_t first_cell, size_t end_cell);

    // Counts in the vectors of one cell, or out if `sign` is -1. Never throws.
    void count(size_t cell, const uint8_t* codes, const uint32_t* rows, size_t n, int sign);
    void count_out(size_t cell);  // all of them

    void moments(size_t cell, Moments* out) const { own_.read(cell, out); }

    // Regions are ranked by the statistics if there is one, or else by the shared moments, to which
    // this table's vectors are added, or else by their own vectors.
    void set_statistics(std::shared_ptr<const RegionStatistics> statistics);
    void share(std::shared_ptr<RegionMoments> shared);

    void upload(const std::function<const Arena::Run*(size_t cell)>& runs_of);

  private:
    void add(size_t cell, const Moments* moments, int sign);
    void describe(size_t cell, const Arena::Run* runs, Region* out) const;

    Context& context_;
    DeviceArray<Region> regions_;
    RegionMoments own_;
    std::shared_ptr<RegionMoments> shared_;
    std::shared_ptr<const RegionStatistics> statistics_;
    uint64_t shared_version_ = 0;
    std::vector<bool> stale_;  // for each cell
    bool any_stale_ = true;
};

}  // namespace vlq::gpu
