// Into model space, as vlq::Model does it. `spare` is n x d scratch, needed if there is a rotation.
#pragma once

#include <cfloat>
#include <cmath>

#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

// From a query's distances in model space to those that Faiss reports.
struct Units {
    double offset, unit;
    bool finite;  // a query that is not finds nothing

    __host__ __device__ float operator()(float distance) const {
        return float(fmax(fmin(offset + unit * distance, double(FLT_MAX)), -double(FLT_MAX)));
    }
};

// Zeroes each vector that is not finite. If given, `units` gets those of each vector, and `zeroed`
// counts.
void screen(Stream& stream, const ModelView& model, size_t n, float* x, Units* units,
            unsigned* zeroed);

void to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x, float* spare,
                    float* out);

// The unit vector along each x, rotated but not centred. `units`, if given, are those of screen(),
// and take in the length that a query map gives.
void directions_to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x,
                               float* spare, float* out, Units* units = nullptr);

}  // namespace vlq::gpu
