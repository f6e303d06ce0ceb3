// Scans a query's picked regions, and draws its results from their scores.
#pragma once

#include "core/search/shortlist.h"

namespace vlq {

// Blocks are listed, and then scanned into an array of rough scores. A limit is drawn from the
// whole array, and only the few vectors under it are rescored. When the array is full, the blocks
// with none of those make room.
class Scanner {
  public:
    // What a search is for: the best k, or all vectors with a key up to `radius`.
    struct Goal {
        static Goal nearest(size_t k) { return {false, FLT_MAX, {k}}; }
        static Goal within(float radius) { return {true, radius, {}}; }
        // For a search that goes on in steps, whose plan has a depth.
        static Goal stepwise(const Shortlist::Plan& plan) { return {false, FLT_MAX, plan}; }

        bool is_range;
        float radius;
        Shortlist::Plan best;
    };

    void start(const Regions& regions, const SearchOptions& options, const LineSelector& lines,
               const Query& query, const Goal& goal);

    // Lists these regions in order, as far as max_codes allows, and starts to fetch them.
    void list(const std::vector<Pick>& picks, SearchStats& stats);
    void scan();

    // In place of list() and scan(): all of the probed cells from `first` on, if few of their
    // vectors pass the filter. Returns whether it did.
    bool scan_if_few_pass(size_t first, SearchStats& stats);
    bool filter_is_uneven() const { return filtering_.is_uneven(); }

    // Moves the best of what is listed to the shortlist, and forgets the rest.
    void end_step();
    Shortlist& shortlist() { return shortlist_; }
    const uint8_t* links_of(const Shortlist::Candidate& candidate) const {
        return rescorer_.extras(candidate.block, candidate.lane) + model_->shape.second_bytes();
    }

    float key_of(float score) const { return score + table_.floor + query_->norm; }

    // How many vectors the listed regions hold: by the statistics, if there are any.
    size_t covered() const { return covered_; }

    // The worst score of a region that could hold one of the best k, to judge by those scanned.
    float reach();

    // Rescores the candidates, and starts to fetch their ids.
    void finish();
    TopK& found() { return rescorer_.found(); }

  private:
    // Returns how many vectors the regions hold. Of a partial region, only the blocks of its first
    // `part` vectors are listed.
    template <bool Partial>
    size_t list_blocks(const Pick* picks, size_t n, size_t part);
    void make_room();
    size_t accept_the_certain(size_t count);
    void rescore_within_radius();

    const Model* model_;
    const SearchOptions* options_;
    const LineSelector* lines_;
    const Query* query_;
    Goal goal_;
    size_t record_, covered_;
    size_t kept_;  // how many of the best rough scores must not be lost
    bool uses_shortlist_, ends_step_when_full_;
    ByteTable table_;
    float float_error_;
    float table_error_;  // of a sum of its entries, at a gain of 1
    AlignedVector<uint8_t> table_bytes_;
    AlignedVector<float> chosen_scores_;

    RoughScores rough_;
    Rescorer rescorer_;
    Filtering filtering_{rough_, rescorer_};
    Shortlist shortlist_{rough_, filtering_, rescorer_};
};

}  // namespace vlq
