// Encoding on the device, a tile at a time.
#pragma once

#include "gpu/context.h"

namespace vlq::gpu {

// The vectors may lie on the host or on a device. The rest is on the host.
struct Encoding {
    size_t n;
    const float* x;
    const idx_t* given_cells;  // or null, to have the nearest written to `cells`
    idx_t* cells;
    size_t beam;
    uint8_t* codes;  // null if only the cells are wanted
};

// As assign and encode in core/encode/encode.h. Returns whether all the vectors were finite.
bool encode(Context& context, const Encoding& encoding, const Poll& poll);

}  // namespace vlq::gpu
