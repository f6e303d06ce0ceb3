// One switch, Faiss's SIMDConfig, sets the instruction set of both libraries.
#pragma once

#include "core/kernels/simd.h"

namespace vlq {

// Says which of our levels goes with one of Faiss's, whose numbers differ between its versions.
// A level that has not been named goes with the portable kernels.
void pair_simd_levels(int faiss_level, SimdLevel limit);

}  // namespace vlq
