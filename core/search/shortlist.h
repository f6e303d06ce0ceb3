// The best vectors of a query's scans so far, re-ranked by their second codes if they have any.
#pragma once

#include "core/search/filtering.h"

namespace vlq {

class Shortlist {
  public:
    struct Candidate {
        Block block;
        uint32_t lane;
        float rough_score;
        // For a search that goes on in steps: whether it has followed this vector's links, and
        // after how many vectors it came to this one, which is negative until it has been noted.
        bool followed;
        float found_after;
    };

    Shortlist(RoughScores& rough, Filtering& filtering, Rescorer& rescorer)
        : rough_(rough), filtering_(filtering), rescorer_(rescorer) {}

    // The best k are sure to be kept, and those up to `depth`, unless that is 0, likely to be. The
    // list of vectors to re-rank grows, as far as k_factor allows, while its lateness is too high.
    struct Plan {
        size_t k = 0, depth = 0;
        double most_lateness = 0.15;
    };
    void start(const Shape& shape, const SearchOptions& options, const Plan& plan);
    // Takes in those of the scanned vectors that may be among the best.
    void take();
    // Hands the best k to the rescorer.
    void finish();

    // In no order. Those that score up to bound() are the best depth(), or a few more.
    size_t size() const { return candidates_.size(); }
    Candidate& candidate(size_t i) { return candidates_[i]; }
    float score(size_t i) const { return scores_[i]; }
    size_t depth() const { return depth_; }
    float bound() const { return bound_; }  // FLT_MAX while they are too few
    float limit_for(size_t count);          // the score of the count-th

    // The mean squared error that the second codes leave of some of the best.
    float squared_error() const { return squared_error_; }

  private:
    void take_by_first_code();
    void take_by_second_code();
    float take_the_best(size_t& taken);
    float last_rough_score();
    double lateness();
    size_t admit_up_to(float limit, size_t room);
    float limit_of_doubt() const;
    double deviation() const;
    bool deepen_for_copies();
    size_t count_distinct(size_t most);
    void drop_the_worst();

    RoughScores& rough_;
    Filtering& filtering_;
    Rescorer& rescorer_;
    bool has_second_code_, ranks_to_depth_;
    size_t k_, depth_;
    size_t length_, longest_;  // of the list of vectors to re-rank
    bool counts_copies_;       // until that has been done once
    double most_lateness_;
    bool rounding_rules_;  // the scan's rounding is all that tells the best apart
    float kth_, bound_, best_rough_, squared_error_;

    // What the second codes have added to the scores.
    struct {
        size_t count;
        double sum, squares, lowest;
    } moves_;

    std::vector<Candidate> candidates_;
    AlignedVector<float> scores_;
    AlignedVector<float> ranked_scores_;  // the rough scores of all that were re-ranked
    std::vector<Block> blocks_;
    AlignedVector<uint32_t> indices_;
};

}  // namespace vlq
