// A matrix laid out for products with many vectors.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "core/kernels/kernels.h"
#include "core/model/rounded_panels.h"
#include "core/support/aligned.h"

namespace vlq {

// Rows are grouped kPanel at a time, and a group is stored dimension by dimension, so a product
// is a run of broadcast multiply-adds. BLAS would pack the matrix like this on every call.
class Panels {
  public:
    Panels() = default;
    Panels(const float* matrix, size_t rows, size_t d) : Panels(matrix, rows, d, d) {}
    Panels(const float* matrix, size_t rows, size_t d, size_t stride);

    size_t d() const { return d_; }
    size_t padded_rows() const { return round_up(rows_, kPanel); }

    // Keeps a rounded copy too, for multiply_roughly(), if there are that many values. A square
    // matrix with fewer than the default gains less than it costs to round the vectors; a tall one
    // gains sooner.
    static constexpr size_t kLeastIfTall = 1 << 14;
    void keep_rounded(size_t least_values = 1 << 16);

    // out[i * out_stride + r] = <x + i * x_stride, row r>, for all padded_rows() of r. Each sum
    // is taken in the same order whatever n is.
    void multiply(size_t n, const float* x, size_t x_stride, float* out, size_t out_stride) const;
    // The same by the rounded copy, if there is one and that is faster. See RoundedPanels.
    void multiply_roughly(size_t n, const float* x, size_t x_stride, float* out,
                          size_t out_stride) const;

  private:
    size_t rows_ = 0, d_ = 0;
    AlignedVector<float> values_;
    AlignedVector<uint16_t> halves_;  // the same as float16, if that loses nothing
    RoundedPanels rounded_;
};

}  // namespace vlq
