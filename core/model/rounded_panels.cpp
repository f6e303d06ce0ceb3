#include "core/model/rounded_panels.h"

#include <cmath>

#include "core/support/vectors.h"

namespace vlq {
namespace {

// Writes x / unit, rounded, and returns the unit.
float round_to_shorts(const float* x, size_t d, int16_t* out) {
    const float length = std::sqrt(dot(x, x, d));
    const float inverse = length > 1e-15f && length < INFINITY ? 32760 / length : 0;
#pragma omp simd
    for (size_t i = 0; i < d; ++i)
        out[i] = int16_t(int32_t((inverse > 0 ? x[i] * inverse : 0) + 32768.5f) - 32768);
    return inverse > 0 ? 1 / inverse : 0;
}

}  // namespace

RoundedPanels::RoundedPanels(const float* matrix, size_t rows, size_t d)
    : d_(d), values_(round_up(rows, kPanel) * round_up(d, 2)), units_(round_up(rows, kPanel)) {
    const size_t pairs = (d + 1) / 2;
    std::vector<int16_t> row(d);
    for (size_t r = 0; r < rows; ++r) {
        units_[r] = round_to_shorts(matrix + r * d, d, row.data());
        for (size_t i = 0; i < d; ++i)
            values_[((r / kPanel * pairs + i / 2) * kPanel + r % kPanel) * 2 + i % 2] = row[i];
    }
}

void RoundedPanels::multiply(size_t n, const float* x, size_t x_stride, float* out,
                             size_t out_stride) const {
    const size_t pairs = (d_ + 1) / 2;
    thread_local AlignedVector<int16_t> shorts;
    thread_local AlignedVector<float> units;
    at_least(shorts, n * 2 * pairs), at_least(units, n);
    for (size_t i = 0; i < n; ++i)
        units[i] = round_to_shorts(x + i * x_stride, d_, &shorts[i * 2 * pairs]);
    kernels().multiply_shorts({values_.data(), units_.data(), units_.size() / kPanel, pairs, n,
                               shorts.data(), units.data(), out, out_stride});
}

}  // namespace vlq
