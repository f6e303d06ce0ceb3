#include "core/model/rotation.h"

#include <algorithm>

namespace vlq {
namespace {

Panels transposed(const float* matrix, size_t rows, size_t columns) {
    std::vector<float> values(rows * columns);
    for (size_t r = 0; r < rows; ++r)
        for (size_t c = 0; c < columns; ++c) values[c * rows + r] = matrix[r * columns + c];
    return {values.data(), columns, rows};
}

}  // namespace

Rotation::Rotation(const float* table, size_t d, size_t rank, bool inverse) : d_(d), rank_(rank) {
    if (rank == 0) {
        first_ = inverse ? transposed(table, d, d) : Panels(table, d, d);
        return;
    }
    const float *a = table, *b = table + rank * d;
    first_ = Panels(inverse ? b : a, rank, d);
    second_ = transposed(inverse ? a : b, rank, d);
}

void Rotation::apply(size_t n, float* x, bool roughly) const {
    if (d_ == 0) return;
    const auto multiply = roughly ? &Panels::multiply_roughly : &Panels::multiply;
    constexpr size_t kTile = 96;
    const size_t wide = round_up(d_, kPanel), narrow = round_up(rank_, kPanel);
    thread_local AlignedVector<float> scratch;
    float *out = at_least(scratch, kTile * (wide + narrow)), *between = out + kTile * wide;
    for (size_t begin = 0; begin < n; begin += kTile) {
        const size_t count = std::min(kTile, n - begin);
        float* rows = x + begin * d_;
        if (rank_ == 0) {
            (first_.*multiply)(count, rows, d_, out, wide);
            for (size_t i = 0; i < count; ++i) std::copy_n(out + i * wide, d_, rows + i * d_);
            continue;
        }
        (first_.*multiply)(count, rows, d_, between, narrow);
        (second_.*multiply)(count, between, narrow, out, wide);
        for (size_t i = 0; i < count; ++i) {
#pragma omp simd
            for (size_t j = 0; j < d_; ++j) rows[i * d_ + j] += out[i * wide + j];
        }
    }
}

}  // namespace vlq
