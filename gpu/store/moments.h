// The moments of an index's regions, which several shards may keep together.
#pragma once

#include <mutex>
#include <vector>

#include "core/store/summary.h"

namespace vlq::gpu {

// Statistics that stay up to date: shards that share them rank regions as the whole index would,
// whatever is added to or removed from any of them.
class RegionMoments {
  public:
    explicit RegionMoments(const Shape& shape);

    // Adds the cell's nedge moments, times `sign`.
    void add(size_t cell, const Moments* moments, int sign);

    void read(size_t cell, Moments* moments) const;

    // Marks the cells that have changed since `version`, and brings that up to date.
    void mark_changes(uint64_t& version, std::vector<bool>& cells) const;

  private:
    const size_t nedge_;
    mutable std::mutex mutex_;
    std::vector<Moments> moments_;
    std::vector<uint64_t> versions_;  // of each cell's last change
    uint64_t version_ = 0;
};

}  // namespace vlq::gpu
