// The least few of many floats, by vector passes rather than a heap.
#pragma once

#include "core/kernels/kernels.h"
#include "core/support/aligned.h"

namespace vlq {

// Fills values[n...] with infinity up to a whole panel, and returns that length.
inline size_t pad(float* values, size_t n) {
    for (size_t i = 0; i < kPanel; ++i) values[n + i] = __builtin_inff();
    return round_up(n, kPanel);
}

// Holds the scratch memory. All values are padded, and infinite ones are never chosen.
class Selector {
  public:
    // A limit with at least k values at or below it, and usually not many more. FLT_MAX if there
    // are too few.
    float limit(const float* values, size_t n, size_t k);

    // Writes, in increasing order, the indices of the k least values; the first of equals win.
    // Returns how many. `out` needs room for n + kPanel.
    size_t choose(const float* values, size_t n, size_t k, uint32_t* out);

  private:
    AlignedVector<float> values_;
};

}  // namespace vlq
