#include "core/model/centroid_rows.h"

#include <algorithm>
#include <cmath>

#include "core/support/half.h"

namespace vlq {

CentroidRows::CentroidRows(const float* centroids, size_t nlist, size_t d)
    : floats_(centroids), d_(d) {
    if (kernels().byte_row_products) keep_bytes(nlist);
    if (!are_bytes() && kernels().converts_halves) to_exact_halves(centroids, nlist * d, halves_);
}

void CentroidRows::keep_bytes(size_t nlist) {
    constexpr size_t kLeastDimensions = 48;  // below which a row of halves is hardly longer
    if (d_ < kLeastDimensions) return;
    float largest = 1e-20f;
    for (size_t i = 0; i < nlist * d_; ++i) largest = std::max(largest, std::abs(floats_[i]));
    step_ = std::ldexp(1.f, std::ilogb(largest) - 6);
    const float per_step = 1 / step_;
    for (size_t i = 0; i < nlist * d_; ++i)
        if (float(int(floats_[i] * per_step)) * step_ != floats_[i]) return;

    const size_t stride = round_up(d_, kByteRowUnit);
    bytes_.resize(nlist * stride);
    for (size_t cell = 0; cell < nlist; ++cell)
        for (size_t i = 0; i < d_; ++i)
            bytes_[cell * stride + i] = uint8_t(int(floats_[cell * d_ + i] * per_step) + 128);
}

void CentroidRows::prepare(const float* x, Vector& out) const {
    out.x = x;
    if (!are_bytes() || !kernels().byte_row_products) return;
    out.rounded.values = at_least(out.room, round_up(d_, kByteRowUnit));
    kernels().round_to_shorts(x, d_, out.rounded);
    out.rounded.unit *= step_;
}

void CentroidRows::products(const Vector& x, const int32_t* which, size_t n, float* out) const {
    const Kernels& own = kernels();
    if (are_bytes() && own.byte_row_products)
        own.byte_row_products(bytes_.data(), round_up(d_, kByteRowUnit), which, n, x.rounded, out);
    else if (!halves_.empty() && own.converts_halves)
        own.half_row_products(halves_.data(), d_, which, n, x.x, out);
    else
        own.row_products(floats_, d_, which, n, x.x, out);
}

float CentroidRows::distance(const float* y, size_t c, size_t s, float lambda,
                             const float* r) const {
    if (are_bytes()) {
        const size_t stride = round_up(d_, kByteRowUnit);
        return kernels().byte_anchor_distance(&bytes_[c * stride], &bytes_[s * stride], step_,
                                              lambda, y, r, d_);
    }
    if (halves_.empty() || !kernels().converts_halves)
        return kernels().anchor_distance(floats_ + c * d_, floats_ + s * d_, 1, lambda, y, r, d_);
    return kernels().half_anchor_distance(&halves_[c * d_], &halves_[s * d_], 1, lambda, y, r, d_);
}

}  // namespace vlq
