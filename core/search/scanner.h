// Scans a query's picked regions for rough scores, and keeps the blocks that may hold its results.
#pragma once

#include "core/search/rescorer.h"

namespace vlq {

// Blocks are listed, and then scanned into an array of scores. A limit is drawn from the whole
// array, and only the few vectors under it are rescored. When the array is full, the blocks with
// none of those make room.
class Scanner {
  public:
    // Collects the best k vectors or, if k is 0, all with a key up to `limit`.
    void start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
               const Query& query, size_t k, float limit);

    // Lists these regions in order, as far as max_codes allows, and starts to fetch them.
    void list(const std::vector<Pick>& picks, SearchStats& stats);
    void scan();

    // In place of list() and scan(): all of the probed cells, if few of their vectors pass the
    // filter. Returns whether it did.
    bool scan_if_few_pass(SearchStats& stats);

    // How many vectors the listed regions hold: by the statistics, if there are any.
    size_t covered() const { return covered_; }

    // The worst score of a region that could hold one of the best k, to judge by those scanned.
    float reach();

    // Rescores the candidates, and starts to fetch their ids.
    void finish();
    TopK& found() { return rescorer_.found(); }

  private:
    static constexpr size_t kLeastSample = 12;  // candidates from which a spread is judged

    // Returns how many vectors the regions hold. Of a partial region, only the blocks of its first
    // `part` vectors are listed.
    template <bool Partial>
    size_t list_blocks(const Pick* picks, size_t n, size_t part);
    template <class Filter>
    size_t list_passing(Filter filter, size_t vectors, size_t most);
    // A whole block of the region, with no data yet.
    Block block_of(Pick pick) const {
        const Probe& probe = lines_->probe(pick);
        const float difference = lines_->difference(pick);
        const float base = probe.distance + model_->tables.lambda_min * difference;
        const float slope = model_->tables.lambda_step * difference;
        return {nullptr, kBlock, pick.bits, base, slope, probe.bias_scale, lines_->score(pick)};
    }
    void reserve(size_t capacity);
    void make_room();
    void drop_blocks();
    float limit_for(size_t count);
    float filtered_limit_for(size_t count);
    size_t filter_up_to(float limit);
    size_t filter_between(size_t first, size_t end, float low, float high);
    template <class Filter>
    size_t apply(Filter filter, size_t first, size_t end, float low, float high);
    size_t shortlist(float limit);
    size_t accept_the_certain(size_t count);
    void rescore_within_radius();
    void rescore_by_second_code();

    const Model* model_;
    const SearchOptions* options_;
    const LineSelector* lines_;
    const Query* query_;
    size_t k_, record_, covered_;
    size_t kept_;  // how many of the best rough scores must not be lost
    // Counts of blocks. Vectors of the filtered ones that score up to checked_ pass the filter.
    size_t filtered_, scanned_, listed_, capacity_;
    float limit_, checked_;  // on rough scores
    float radius_;           // on keys, in a range search
    float margin_;           // how far a rough score may be from the true one
    ByteTable table_;

    AlignedVector<uint8_t> table_bytes_;
    std::vector<Block> blocks_;
    AlignedVector<float> scores_, refined_;
    AlignedVector<uint32_t> shortlist_, ranked_;
    Selector selector_;
    Rescorer rescorer_;
};

}  // namespace vlq
