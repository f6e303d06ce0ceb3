// The centroids in the space of the input vectors, which is what a quantizer holds.
#pragma once

#include "core/model/model.h"

namespace vlq {

// Writes nlist x d values. Sums are in float64 and in a fixed order, so that all machines round
// them alike, and a file need not hold them. It starts no threads.
void input_centroids(const Model& model, float* out);

}  // namespace vlq
