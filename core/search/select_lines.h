// Ranks the regions of a query's probed cells, and picks the best.
#pragma once

#include "core/kernels/selector.h"
#include "core/store/regions.h"

namespace vlq {

// A probed cell.
struct alignas(64) Probe {
    size_t cell;
    CellView view;
    float distance;  // its centroid's score
    float bias_scale;
    bool picked;  // any of its regions
};

// A region, as probe << 8 | edge.
struct Pick {
    uint32_t bits;

    size_t probe() const { return bits >> 8; }
    size_t edge() const { return bits & 255; }
};

class LineSelector {
  public:
    // Starts loading what rank() reads first.
    static void prefetch_first(const Regions& regions, const uint32_t* cells, size_t n);

    // `distances` has the scores of the cells and their neighbours.
    // With region statistics, regions are ranked, and are empty or not, as it says.
    void rank(const Regions& regions, const RegionStatistics* statistics, const float* distances,
              const uint32_t* cells, size_t n);

    // The best `budget` regions that are not empty and were not picked before; best first if
    // `sorted`. Valid until the next call.
    const std::vector<Pick>& pick(size_t budget, bool sorted);
    // The same for all that score up to `limit`.
    const std::vector<Pick>& pick_up_to(float limit, bool sorted);

    size_t cells_picked() const;
    const std::vector<Probe>& probes() const { return probes_; }
    const Probe& probe(Pick pick) const { return probes_[pick.probe()]; }
    float score(Pick pick) const { return scores_[line(pick)]; }
    // The score of the line's neighbour s, less that of its centroid c.
    float difference(Pick pick) const { return differences_[line(pick)]; }

  private:
    template <class Choose>
    const std::vector<Pick>& pick_by(Choose choose, bool sorted);
    size_t line(Pick pick) const { return pick.probe() * nedge_ + pick.edge(); }

    size_t nedge_ = 0;
    std::vector<Probe> probes_;
    AlignedVector<float> scores_, differences_;
    AlignedVector<uint32_t> chosen_;
    std::vector<Pick> picks_;
    Selector selector_;
};

}  // namespace vlq
