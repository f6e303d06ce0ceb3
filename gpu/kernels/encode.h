// Vectors to codes, as vlq::encode defines them.
#pragma once

#include "gpu/kernels/key.h"
#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

struct EncodeTile {
    unsigned beam;      // the lines to try
    bool refits;        // lambda, to the code
    float* y;           // n x d, in model space
    float* directions;  // n x d if error along the vector is weighted, else null
    Key* cells;         // n, as the numbers of keys
    float* overflow;    // n x encode_overflow()
    uint8_t* codes;     // n x code_size
};

// Floats of global memory that a vector needs when its working set does not fit shared memory.
size_t encode_overflow(const Limits& limits, const ModelView& model);

void encode(Stream& stream, const ModelView& model, size_t n, const EncodeTile& tile);

}  // namespace vlq::gpu
