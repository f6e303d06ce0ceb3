#include "core/model/input_centroids.h"

#include <algorithm>

#include "core/kernels/simd.h"

namespace vlq {
namespace {

// A tile of sums fills 12 of AVX2's 16 registers.
constexpr size_t kTileRows = 6, kTileColumns = 8;

// A matrix in strips of kTileColumns, padded with zeros.
struct Strips {
    // Its entry (i, j) is values[i * row_step + j * column_step].
    Strips(const float* values, size_t rows, size_t columns, size_t row_step, size_t column_step)
        : rows(rows), width(round_up(columns, kTileColumns)), entries(rows * width) {
        for (size_t i = 0; i < rows; ++i)
            for (size_t j = 0; j < columns; ++j)
                entries[(j / kTileColumns * rows + i) * kTileColumns + j % kTileColumns] =
                    values[i * row_step + j * column_step];
    }

    size_t rows, width;
    AlignedVector<double> entries;
};

// out += x * matrix, for kTileRows rows of x and of out that each lie `stride` apart. A product of
// two float32 values is exact in float64, so for those, fusing it with the sum changes no result.
template <bool kFuses>
[[gnu::always_inline]] inline void add_product(const double* x, const Strips& matrix, size_t stride,
                                               double* out) {
    const double* entry = matrix.entries.data();
    for (size_t column = 0; column < matrix.width; column += kTileColumns) {
        double sums[kTileRows][kTileColumns] = {};
        for (size_t i = 0; i < matrix.rows; ++i, entry += kTileColumns) {
#pragma GCC unroll 6
            for (size_t row = 0; row < kTileRows; ++row) {
                const double value = x[row * stride + i];
#pragma omp simd
                for (size_t j = 0; j < kTileColumns; ++j)
                    sums[row][j] = kFuses ? __builtin_fma(value, entry[j], sums[row][j])
                                          : sums[row][j] + value * entry[j];
            }
        }
        for (size_t row = 0; row < kTileRows; ++row)
            for (size_t j = 0; j < kTileColumns; ++j)
                out[row * stride + column + j] += sums[row][j];
    }
}

// As rows, x = x' M for a dense rotation or query map M, and x = x' + x' B^T A for one of low rank.
template <bool kHasFma>
[[gnu::always_inline]] inline void turn_back(const Model& model, float* out) {
    const Tables& tables = model.tables;
    const size_t d = model.shape.d, rank = tables.rotation_rank;
    const auto& matrix = tables.query_map.empty() ? tables.rotation : tables.query_map;
    const bool is_dense = !matrix.empty() && rank == 0;
    const Strips dense_or_a(matrix.data(), is_dense ? d : rank, d, d, 1);
    const Strips b_transposed(matrix.data() + rank * d, d, rank, 1, d);
    const double unit = 1.0 / tables.scale;

    const size_t stride = round_up(d, kTileColumns);
    std::vector<double> rows(kTileRows * stride), sums(rows.size());
    for (size_t first = 0; first < model.shape.nlist; first += kTileRows) {
        const size_t count = std::min(kTileRows, model.shape.nlist - first);
        for (size_t row = 0; row < count; ++row)
            for (size_t i = 0; i < d; ++i) rows[row * stride + i] = model.centroid(first + row)[i];
        std::fill(sums.begin(), sums.end(), 0);
        if (is_dense) {
            add_product<kHasFma>(rows.data(), dense_or_a, stride, sums.data());
            rows.swap(sums);
        } else if (rank > 0) {
            add_product<kHasFma>(rows.data(), b_transposed, stride, sums.data());
            add_product<false>(sums.data(), dense_or_a, stride, rows.data());
        }
        for (size_t row = 0; row < count; ++row)
            for (size_t i = 0; i < d; ++i)
                out[(first + row) * d + i] = float(rows[row * stride + i] * unit + tables.mean[i]);
    }
}

#if defined(__x86_64__)
[[gnu::target("avx2,fma")]] void turn_back_with_avx2(const Model& model, float* out) {
    turn_back<true>(model, out);
}
#endif

}  // namespace

void input_centroids(const Model& model, float* out) {
#if defined(__x86_64__)
    if (simd_level() != SimdLevel::portable) return turn_back_with_avx2(model, out);
#endif
    turn_back<false>(model, out);
}

}  // namespace vlq
