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
    uint8_t gain;
    bool picked;  // any of its regions
};

// A region, as probe << 8 | edge, and its score.
struct Pick {
    static constexpr size_t kMostProbes = (size_t(1) << 24) - 1;

    uint32_t bits;
    float score = 0;

    size_t probe() const { return bits >> 8; }
    size_t edge() const { return bits & 255; }
};

class LineSelector {
  public:
    // Starts loading what rank() reads first.
    static void prefetch_first(const Regions& regions, const uint32_t* cells, size_t n);

    // With region statistics, regions are ranked, and are empty or not, as they say.
    void start(const Regions& regions, const RegionStatistics* statistics);
    // Probes n more cells. `distances` has the scores of the cells and their neighbours.
    void rank(const float* distances, const uint32_t* cells, size_t n);

    // The best `budget` regions that are not empty and were not picked before; best first if
    // `sorted`. Valid until the next call.
    const std::vector<Pick>& pick(size_t budget, bool sorted);
    // The same for all that score up to `limit`.
    const std::vector<Pick>& pick_up_to(float limit, bool sorted);
    // The same for those among these lines, in their order.
    const std::vector<Pick>& pick_among(const uint32_t* lines, size_t n);
    // No region of the cells so far will be picked.
    void pass_over_all();

    size_t cells_picked() const;
    float largest_gain() const { return float(largest_gain_) / kUnitGain; }  // of the probes
    const std::vector<Probe>& probes() const { return probes_; }
    const Probe& probe(Pick pick) const { return probes_[pick.probe()]; }

    // The lines of the probes are numbered one after another.
    size_t line_count() const { return probes_.size() * nedge_; }
    size_t line(Pick pick) const { return pick.probe() * nedge_ + pick.edge(); }
    Pick pick_of(size_t probe, size_t edge) const {
        return {uint32_t(probe << 8 | edge), scores_[probe * nedge_ + edge]};
    }

    // A whole block of the region, with no data yet.
    Block block_of(Pick pick) const {
        const Probe& own = probe(pick);
        const float difference = differences_[line(pick)];
        const float base = own.distance + lambda_min_ * difference;
        return {nullptr,        kBlock,    own.gain, pick.bits, base, lambda_step_ * difference,
                own.bias_scale, pick.score};
    }

  private:
    const std::vector<Pick>& take(const uint32_t* lines, size_t n, bool sorted);

    const Regions* regions_;
    const RegionStatistics* statistics_;
    size_t nedge_ = 0;
    float lambda_min_, lambda_step_;
    uint8_t largest_gain_ = 0;
    std::vector<Probe> probes_;
    // By line: its region's score, which is infinite once that is picked, and the score of its
    // neighbour s less that of its centroid c.
    AlignedVector<float> scores_, differences_;
    AlignedVector<uint32_t> chosen_;
    std::vector<Pick> picks_;
    Selector selector_;
};

}  // namespace vlq
