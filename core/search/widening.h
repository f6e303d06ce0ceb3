// A search that goes on in steps: until it has met its target_recall, and along links.
#pragma once

#include "core/search/cell_order.h"
#include "core/search/scanner.h"

namespace vlq {

// One for each thread. A result depends on nothing but the index, the options and the query.
class Widening {
  public:
    // Whether a search for the nearest, with these options, follows links.
    static bool follows_links(const Regions& regions, const SearchOptions& options);
    // About how many cells such a search has to measure, which decides how they are best found.
    static size_t likely_cells(const Regions& regions, const SearchOptions& options, size_t k);

    // `epoch` is the paging_epoch() of a mapped index, and otherwise 0.
    TopK& search(const Regions& regions, const SearchOptions& options, const Query& query,
                 Queries::Scored scored, size_t k, uint32_t epoch, SearchStats& stats);

  private:
    void widen_until_target();
    void widen_to(size_t cells, size_t regions);
    void follow_links();
    void read_links();
    void note_probe(uint32_t cell);
    void rank_new_cells();
    void note_arrivals(size_t before, size_t after);
    float order_key(Pick pick) const;
    double excess();
    double code_loss();
    bool is_capped() const;

    const Regions* regions_;
    const SearchOptions* options_;
    const Query* query_;
    SearchStats* stats_;
    size_t k_, breadth_;  // which is 0 if no links are followed
    uint32_t epoch_;
    size_t ranked_regions_, ranked_vectors_;  // that were scanned for their rank, not for a link
    float last_bound_;                        // of the shortlist, before the last step

    std::vector<uint32_t> probe_of_;      // by cell: 1 + the number of its probe, or 0
    std::vector<uint32_t> probed_;        // the cells of the probes; the last may not be ranked yet
    std::vector<uint8_t> namings_;        // by region: how many links have named it
    std::vector<size_t> named_;           // the regions for which that is not 0
    std::vector<uint32_t> named_lines_;   // of those that the last step added
    std::vector<const uint8_t*> unread_;  // links
    std::vector<float> keys_;             // a sample of order_key() over the last step
    CellOrder order_;
    LineSelector lines_;
    Scanner scanner_;
};

}  // namespace vlq
