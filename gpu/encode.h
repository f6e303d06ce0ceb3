// Encoding on the device, a tile at a time. All pointers are to host memory.
#pragma once

#include "core/support/parallel.h"
#include "gpu/context.h"

namespace vlq::gpu {

// As in core/encode/encode.h.
void assign(Context& context, size_t n, const float* x, idx_t* cells, const Poll& poll);
void encode(Context& context, size_t n, const float* x, const idx_t* cells, size_t beam,
            uint8_t* codes, const Poll& poll);

}  // namespace vlq::gpu
