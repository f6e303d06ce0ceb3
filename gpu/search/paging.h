// Searches that the host finishes. The device returns a page of each query's nearest vectors, and
// the host looks up their ids and applies any filter that the device cannot. A query that needs
// more, for that filter, a radius or ties at its k-th place, resumes where its last page ended.
#pragma once

#include <functional>

#include "gpu/search/pipeline.h"

namespace vlq::gpu {

// What one kind of search wants of a query's hits, whose distances are in model space.
struct Goal {
    size_t k;  // with fewer vectors in the chosen regions, all are scanned; 0 for a range search
    size_t first_page;
    // New hits are in the order of the scan's keys.
    // Drops the hits that are not wanted, and says whether any further than `least` could be.
    // With a second code, `least` is an estimate.
    std::function<bool(const Units& units, std::vector<Hit>& hits, float least)> wants_more;
    std::function<void(size_t row, const Units& units, std::vector<Hit>& hits)> deliver;
};

// Returns the rows that found too little in `budget` regions. Those are not delivered.
Rows page_through(const Request& request, Rows rows, size_t budget, const Goal& goal,
                  SearchStats& stats);

}  // namespace vlq::gpu
