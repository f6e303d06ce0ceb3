// The k nearest vectors, at a given nprobe and alpha.
#pragma once

#include "gpu/search/pipeline.h"

namespace vlq::gpu {

// Writes only those rows of `distances` and `labels`, which may lie on the host or on a device.
SearchStats search_rows(const Request& request, Rows rows, size_t k, float* distances,
                        idx_t* labels);

}  // namespace vlq::gpu
