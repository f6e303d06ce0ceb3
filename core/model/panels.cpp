#include "core/model/panels.h"

#include "core/support/half.h"

namespace vlq {

Panels::Panels(const float* matrix, size_t rows, size_t d, size_t stride)
    : rows_(rows), d_(d), values_(padded_rows() * d) {
    for (size_t r = 0; r < rows; ++r)
        for (size_t i = 0; i < d; ++i)
            values_[(r / kPanel * d + i) * kPanel + r % kPanel] = matrix[r * stride + i];
    to_exact_halves(values_.data(), values_.size(), halves_);
}

void Panels::multiply(size_t n, const float* x, size_t x_stride, float* out,
                      size_t out_stride) const {
    const Product product{padded_rows() / kPanel, d_, n, x, x_stride, out, out_stride};
    // A few vectors wait on memory, and many on arithmetic, to which converting would add.
    if (n < 4 && !halves_.empty() && kernels().converts_halves)
        kernels().multiply_halves(halves_.data(), product);
    else
        kernels().multiply(values_.data(), product);
}

void Panels::keep_rounded(size_t least_values) {
    if (values_.size() < least_values) return;
    std::vector<float> matrix(rows_ * d_);
    for (size_t r = 0; r < rows_; ++r)
        for (size_t i = 0; i < d_; ++i)
            matrix[r * d_ + i] = values_[(r / kPanel * d_ + i) * kPanel + r % kPanel];
    rounded_ = RoundedPanels(matrix.data(), rows_, d_);
}

void Panels::multiply_roughly(size_t n, const float* x, size_t x_stride, float* out,
                              size_t out_stride) const {
    rounded_.is_usable() ? rounded_.multiply(n, x, x_stride, out, out_stride)
                         : multiply(n, x, x_stride, out, out_stride);
}

}  // namespace vlq
