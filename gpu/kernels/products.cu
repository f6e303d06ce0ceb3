#include "gpu/kernels/products.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

// A block computes kTall vectors by kWide rows, and each of its threads 8 by 4 of those in
// registers: three 128-bit loads from shared memory then feed 32 multiply-adds.
constexpr unsigned kOwnVectors = 8, kOwnRows = 4, kDepth = 16;
constexpr unsigned kTall = kWarps * kOwnVectors, kWide = kLanes * kOwnRows;

// kDepth dimensions of kCount vectors, transposed. The padding spreads its stores over the banks.
template <unsigned kCount>
struct alignas(16) Slab {
    float values[kDepth][kCount + 4];

    __device__ void load(const float* matrix, size_t first, size_t count, unsigned d,
                         unsigned from) {
        for (unsigned i = threadIdx.x; i < kCount * kDepth; i += kThreads) {
            const size_t row = first + i / kDepth, column = from + i % kDepth;
            values[i % kDepth][i / kDepth] =
                row < count && column < d ? matrix[row * d + column] : 0;
        }
    }
};

struct Slabs {
    Slab<kTall> vectors;
    Slab<kWide> rows;
};

struct StoreProducts {
    float* out;

    __device__ void operator()(size_t vector, size_t row, size_t rows, const float* sums) const {
        for (unsigned i = 0; i < kOwnRows; ++i)
            if (row + i < rows) out[vector * rows + row + i] = sums[i];
    }
};

struct AddProducts {
    float* out;

    __device__ void operator()(size_t vector, size_t row, size_t rows, const float* sums) const {
        for (unsigned i = 0; i < kOwnRows; ++i)
            if (row + i < rows) out[vector * rows + row + i] += sums[i];
    }
};

struct KeepNearest {
    const float* norms;
    Key* nearest;

    __device__ void operator()(size_t vector, size_t row, size_t rows, const float* sums) const {
        Key key = kNoKey;
        for (unsigned i = 0; i < kOwnRows; ++i)
            if (row + i < rows)
                key = min(key, make_key(norms[row + i] - 2 * sums[i], uint32_t(row + i)));
        key = warp_min(key);
        if (lane() == 0) atomicMin(nearest + vector, key);
    }
};

template <class Finish>
__global__ void __launch_bounds__(kThreads)
    multiply_kernel(size_t n, size_t rows, unsigned d, const float* x, const float* matrix,
                    Finish finish) {
    Slabs& slabs = *reinterpret_cast<Slabs*>(dynamic_shared);
    const size_t first_vector = size_t(blockIdx.y) * kTall, first_row = size_t(blockIdx.x) * kWide;
    const unsigned own_vector = warp() * kOwnVectors, own_row = lane() * kOwnRows;
    float sums[kOwnVectors][kOwnRows] = {};
    for (unsigned from = 0; from < d; from += kDepth) {
        slabs.vectors.load(x, first_vector, n, d, from);
        slabs.rows.load(matrix, first_row, rows, d, from);
        __syncthreads();
        if (first_vector + own_vector < n)
            for (unsigned t = 0; t < kDepth; ++t)
                for (unsigned v = 0; v < kOwnVectors; ++v)
                    for (unsigned r = 0; r < kOwnRows; ++r)
                        sums[v][r] += slabs.vectors.values[t][own_vector + v] *
                                      slabs.rows.values[t][own_row + r];
        __syncthreads();
    }
    VLQ_UNROLL
    for (unsigned v = 0; v < kOwnVectors; ++v)
        if (first_vector + own_vector + v < n)
            finish(first_vector + own_vector + v, first_row + own_row, rows, sums[v]);
}

template <class Finish>
void launch_multiply(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
                     const float* matrix, Finish finish) {
    stream.launch(multiply_kernel<Finish>, dim3(blocks_for(rows, kWide), blocks_for(n, kTall)),
                  kThreads, sizeof(Slabs), n, rows, d, x, matrix, finish);
}

// A thread for each entry: a warp reads adjacent codewords, and the same element of y.
__global__ void codeword_tables_kernel(ModelView model, const float* y, float factor,
                                       bool add_norms, float* out) {
    const unsigned entry = blockIdx.y * kThreads + threadIdx.x, j = entry / model.ksub;
    if (entry >= model.table_size()) return;
    y += size_t(blockIdx.x) * model.d;
    float sum = 0;
    const bool padding = j >= model.m;
    const unsigned end = padding ? 0 : model.first_dimensions[j + 1];
    for (unsigned i = padding ? 0 : model.first_dimensions[j]; i < end; ++i)
        sum += y[i] * model.codeword(i, entry % model.ksub);
    out[blockIdx.x * model.table_size() + entry] =
        factor * sum + (add_norms && !padding ? model.codeword_norms[entry] : 0);
}

}  // namespace

void multiply(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
              const float* matrix, float* out) {
    launch_multiply(stream, n, rows, d, x, matrix, StoreProducts{out});
}

void multiply_add(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
                  const float* matrix, float* out) {
    launch_multiply(stream, n, rows, d, x, matrix, AddProducts{out});
}

void nearest_cells(Stream& stream, const ModelView& model, size_t n, const float* y, Key* cells) {
    stream.fill(cells, 0xff, n * sizeof(Key));
    launch_multiply(stream, n, model.nlist, model.d, y, model.centroids,
                    KeepNearest{model.centroid_norms, cells});
}

void codeword_tables(Stream& stream, const ModelView& model, size_t n, const float* y, float factor,
                     bool add_norms, float* out) {
    stream.launch(codeword_tables_kernel,
                  dim3(unsigned(n), blocks_for(model.table_size(), kThreads)), kThreads, 0, model,
                  y, factor, add_norms, out);
}

}  // namespace vlq::gpu
