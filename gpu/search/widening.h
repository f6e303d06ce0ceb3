// A search for SearchOptions::target_recall.
#pragma once

#include "gpu/search/pipeline.h"

namespace vlq::gpu {

// `distances` and `labels` may lie on the host or on a device.
SearchStats search_to_target(const Request& request, size_t k, float* distances, idx_t* labels);

}  // namespace vlq::gpu
