// vlq::search and vlq::range_search on the device.
#pragma once

#include "gpu/search/pipeline.h"

namespace vlq::gpu {

// `distances` and `labels` may lie on the host or on a device.
SearchStats search(const Request& request, size_t k, float* distances, idx_t* labels);

SearchStats range_search(const Request& request, float radius,
                         std::vector<std::vector<Hit>>& results);

}  // namespace vlq::gpu
