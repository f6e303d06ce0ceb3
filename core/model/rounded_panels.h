// A matrix rounded to 16-bit integers, whose products x86 takes at twice the rate of floats.
#pragma once

#include "core/kernels/kernels.h"
#include "core/support/aligned.h"

namespace vlq {

// Rows and vectors are scaled to a length of nearly 2^15, so a product cannot overflow, and is off
// by about 1e-5 of the two lengths. That is harmless to an inner product. It would not be to a
// distance, which may be far smaller than its terms.
class RoundedPanels {
  public:
    RoundedPanels() = default;
    RoundedPanels(const float* matrix, size_t rows, size_t d);

    bool is_usable() const { return d_ && kernels().multiply_shorts; }

    // As Panels::multiply.
    void multiply(size_t n, const float* x, size_t x_stride, float* out, size_t out_stride) const;

  private:
    size_t d_ = 0;
    AlignedVector<int16_t> values_;  // see ShortProduct
    AlignedVector<float> units_;
};

}  // namespace vlq
