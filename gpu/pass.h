// One pass of some queries through the search kernels, a tile at a time.
#pragma once

#include <functional>

#include "core/search/search.h"
#include "gpu/device_regions.h"
#include "gpu/kernels/collect.h"

namespace vlq::gpu {

// A query, and where its last pass left off.
struct Pending {
    size_t row;
    Key floor = 0;
};

struct Pass {
    const float* x;
    const idx_t* cells;  // as in vlq::search
    const SearchOptions& options;
    size_t budget;  // regions for each query
    size_t page;    // results for each query
};

// Receives queries [begin, end) of the pass, with a plan and a page of results for each.
using TakeTile = std::function<void(size_t begin, size_t end, const Plan*, const Found*)>;

void run_pass(Context& context, DeviceRegions& regions, const Pass& pass,
              const std::vector<Pending>& queries, const TakeTile& take);

}  // namespace vlq::gpu
