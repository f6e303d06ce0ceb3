// vlq::search and vlq::range_search on the device. All pointers are to host memory.
#pragma once

#include "core/search/search.h"
#include "gpu/device_regions.h"

namespace vlq::gpu {

SearchStats search(Context& context, DeviceRegions& regions, size_t n, const float* x,
                   const idx_t* cells, size_t k, const SearchOptions& options, float* distances,
                   idx_t* labels);

SearchStats range_search(Context& context, DeviceRegions& regions, size_t n, const float* x,
                         const idx_t* cells, float radius, const SearchOptions& options,
                         std::vector<std::vector<Hit>>& results);

}  // namespace vlq::gpu
