// Asking a filter about as few of the scanned vectors as will do.
#pragma once

#include "core/search/rescorer.h"
#include "core/search/rough_scores.h"

namespace vlq {

// A vector that fails the filter gets an infinite score. Without a filter, all pass.
class Filtering {
  public:
    Filtering(RoughScores& rough, const Rescorer& rescorer) : rough_(rough), rescorer_(rescorer) {}

    void start(const SearchOptions& options, const LineSelector& lines, size_t record_bytes);
    bool is_on() const { return bool(options_->filter); }
    void clear();  // along with the scores

    // Asks about the vectors that score up to `limit`. Returns how many more of them pass.
    size_t ask_up_to(float limit);
    // RoughScores::limit_for() among the vectors that pass.
    float limit_for(size_t count);
    // Sets the scores' limit for `count`, and drops the blocks that lie above it.
    void drop_blocks_beyond(size_t count);

    // Where few pass, the filter would be asked about most vectors anyway. Asking in the order of
    // storage is several times cheaper, and leaves few blocks to scan. So this asks about all
    // `vectors` of the probes from `first` on, and lists the blocks of those that pass. It gives
    // up, and returns false, as soon as they look like being too many for a search of the best k.
    bool list_if_few_pass(size_t first, size_t vectors, size_t k);
    void rule_out_the_rest();  // once those blocks are scanned
    // Whether the share that passed has differed between those cells by more than chance, as it
    // does under a filter that goes by topic.
    bool is_uneven() const;

  private:
    template <class Filter>
    bool list_passing(Filter filter, size_t first, size_t vectors, size_t most);
    void note_answers(size_t asked, size_t passed);
    size_t ask_between(size_t first, size_t end, float low, float high);
    template <class Filter>
    size_t ask(Filter filter, size_t first, size_t end, float low, float high);

    RoughScores& rough_;
    const Rescorer& rescorer_;
    const SearchOptions* options_;
    const LineSelector* lines_;
    size_t record_;
    // In the first asked_blocks_ blocks, the vectors that still score up to asked_limit_ pass.
    size_t asked_blocks_;
    float asked_limit_;
    size_t passing_;  // that list_if_few_pass() left in RoughScores::chosen
    // Sums over the cells that list_if_few_pass() has asked about, with p of n vectors passing.
    struct {
        double cells, asked, passed, squares;  // of 1, n, p and p^2 / n
    } answers_;
    AlignedVector<float> passing_scores_;
};

}  // namespace vlq
