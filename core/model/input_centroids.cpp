#include "core/model/input_centroids.h"

#include <algorithm>
#include <cstring>

#include "core/kernels/simd.h"

namespace vlq {
namespace {

// A tile of sums fills 12 of AVX2's 16 registers.
constexpr size_t kLanes = 4, kTileRows = 6, kTileColumns = 2 * kLanes;
using Doubles = double __attribute__((vector_size(kLanes * sizeof(double))));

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

// out += x * matrix, for kTileRows rows of x and of out that each lie `stride` apart.
[[gnu::always_inline]] inline void add_product_inline(const double* x, const Strips& matrix,
                                                      size_t stride, double* out) {
    const double* entry = matrix.entries.data();
    for (size_t column = 0; column < matrix.width; column += kTileColumns) {
        Doubles left[kTileRows] = {}, right[kTileRows] = {};
        for (size_t i = 0; i < matrix.rows; ++i, entry += kTileColumns) {
            Doubles low, high;
            std::memcpy(&low, entry, sizeof low);
            std::memcpy(&high, entry + kLanes, sizeof high);
#pragma GCC unroll 6
            for (size_t row = 0; row < kTileRows; ++row) {
                left[row] += x[row * stride + i] * low;
                right[row] += x[row * stride + i] * high;
            }
        }
#pragma GCC unroll 6
        for (size_t row = 0; row < kTileRows; ++row) {
            for (size_t lane = 0; lane < kLanes; ++lane) {
                out[row * stride + column + lane] += left[row][lane];
                out[row * stride + column + kLanes + lane] += right[row][lane];
            }
        }
    }
}

#if defined(__x86_64__)
[[gnu::target("avx2")]] void add_product_avx2(const double* x, const Strips& matrix, size_t stride,
                                              double* out) {
    add_product_inline(x, matrix, stride, out);
}
#endif

void add_product(const double* x, const Strips& matrix, size_t stride, double* out) {
#if defined(__x86_64__)
    if (simd_level() != SimdLevel::portable) return add_product_avx2(x, matrix, stride, out);
#endif
    add_product_inline(x, matrix, stride, out);
}

}  // namespace

// As rows, x = x' M for a dense rotation or query map M, and x = x' + x' B^T A for one of low rank.
void input_centroids(const Model& model, float* out) {
    const Tables& tables = model.tables;
    const size_t d = model.shape.d;
    const size_t rank = tables.query_map.empty() ? tables.rotation_rank : 0;
    const std::vector<float>& matrix =
        tables.query_map.empty() ? tables.rotation : tables.query_map;
    const bool is_dense = !matrix.empty() && rank == 0;
    const Strips dense_or_a(matrix.data(), is_dense ? d : rank, d, d, 1);
    const Strips b_transposed(matrix.data() + rank * d, d, rank, 1, d);

    const size_t stride = round_up(d, kTileColumns);
    std::vector<double> rows(kTileRows * stride), sums(rows.size());
    for (size_t first = 0; first < model.shape.nlist; first += kTileRows) {
        const size_t count = std::min(kTileRows, model.shape.nlist - first);
        for (size_t row = 0; row < count; ++row)
            std::copy_n(model.centroid(first + row), d, &rows[row * stride]);
        std::fill(sums.begin(), sums.end(), 0);
        if (is_dense) {
            add_product(rows.data(), dense_or_a, stride, sums.data());
            rows.swap(sums);
        } else if (rank > 0) {
            add_product(rows.data(), b_transposed, stride, sums.data());
            add_product(sums.data(), dense_or_a, stride, rows.data());
        }
        const double scale = tables.scale;
        for (size_t row = 0; row < count; ++row)
            for (size_t i = 0; i < d; ++i)
                out[(first + row) * d + i] = float(rows[row * stride + i] / scale + tables.mean[i]);
    }
}

}  // namespace vlq
