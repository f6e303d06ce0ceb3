// Search: the nearest cells, the best of their regions, a scan of those, and the top k.
#pragma once

#include <functional>
#include <vector>

#include "core/model/cell_finder.h"
#include "core/search/filter.h"
#include "core/store/regions.h"

namespace vlq {

enum class Kernel { bias, paper };

struct SearchOptions {
    size_t nprobe = 1;    // at most nlist
    double alpha = 0.25;  // in (0, 1]
    bool alpha_is_floor = false;
    double k_factor = 64;  // at least 1; see shortlist_size()
    bool k_factor_is_cap = true;
    // The k-recall@k to aim at, in place of nprobe and alpha; 0 for none. Given cells, and range
    // searches, ignore it.
    double target_recall = 0;
    size_t link_breadth = 32;  // how many of the best vectors have their links followed
    CoarseSearch coarse_search = CoarseSearch::exact;
    size_t max_codes = 0;  // scan the best regions first, and no more vectors than this; 0: no cap
    Kernel kernel = Kernel::bias;
    std::function<bool(idx_t)> filter;  // the ids that may be returned; called on several threads
    BitmapFilter as_bitmap;             // either of these, if set, answers as `filter` does
    MethodFilter as_method;
    bool any_order = false;    // the same k results will do in any order, and with rough distances
    bool store_pairs = false;  // return cell << 32 | position, not ids
    const RegionStatistics* statistics = nullptr;  // choose regions as their index would
    Poll poll;

    // The share of the regions to scan. The vectors that pass a filter may lie anywhere in them.
    double share() const { return filter ? 1 : alpha; }
    // Whether a search goes on past that, for as long as a region could hold one of the best k.
    bool goes_on() const { return alpha_is_floor && share() < 1; }
};

struct SearchStats {
    size_t cells = 0;    // in which a region was chosen
    size_t scanned = 0;  // vectors
};

struct Hit {
    float distance;
    idx_t id;
};

// Throws std::invalid_argument if nprobe, alpha or one of the given cells is out of range.
void check_search(const Shape& shape, size_t n, const idx_t* cells, const SearchOptions& options);

// How many regions a query scans: ceil(alpha * nprobe * nedge). Empty ones do not count.
size_t region_budget(double alpha, size_t nprobe, size_t nedge);

// The most candidates that a second code ranks: ceil(k * k_factor), or more if that is no cap.
size_t shortlist_size(size_t k, double k_factor, bool k_factor_is_cap = true);

// `cells` holds nprobe cells for each query (-1 for none); if null, the coarse step finds them.
// If the chosen regions give fewer than k results, the rest of the probed cells are scanned too.
// Equal distances are ordered by id. Missing results, and all those of a query that is not
// finite, are -1 at +-FLT_MAX, as in Faiss.
SearchStats search(const Regions& regions, size_t n, const float* x, const idx_t* cells, size_t k,
                   const SearchOptions& options, float* distances, idx_t* labels);

// Each query's vectors in the probed cells that are below `radius` (above, for inner product).
SearchStats range_search(const Regions& regions, size_t n, const float* x, const idx_t* cells,
                         float radius, const SearchOptions& options,
                         std::vector<std::vector<Hit>>& results);

}  // namespace vlq
