#include "gpu/kernels/product_tiles.cuh"
#include "gpu/kernels/products.h"

namespace vlq::gpu {
namespace {

struct Product {
    size_t n, rows;
    unsigned d;
    const float *x, *matrix;
};

__device__ size_t first_vector() { return size_t(blockIdx.y) * kTall; }
__device__ size_t first_row() { return size_t(blockIdx.x) * kWide; }

struct StoreProducts {
    float* out;
    bool adds;

    template <class Cores>
    __device__ void finish(const Product& product, size_t vector, const float* sums) const {
        struct alignas(Cores::kRun * sizeof(float)) Run {
            float values[Cores::kRun];
        };
        if (vector >= product.n) return;
        VLQ_UNROLL
        for (unsigned r = 0; r < Cores::kRows; r += Cores::kRun) {
            const size_t row = first_row() + Cores::row(r);
            if (row >= product.rows) break;
            float* const to = out + vector * product.rows + row;
            Run run;
            VLQ_UNROLL
            for (unsigned i = 0; i < Cores::kRun; ++i) run.values[i] = sums[r + i];
            if (!adds && product.rows % Cores::kRun == 0) {
                *reinterpret_cast<Run*>(to) = run;
                continue;
            }
            VLQ_UNROLL
            for (unsigned i = 0; i < Cores::kRun; ++i)
                if (row + i < product.rows) to[i] = run.values[i] + (adds ? to[i] : 0);
        }
    }
};

struct KeepNearest {
    const float* norms;
    Key* nearest;

    template <class Cores>
    __device__ void finish(const Product& product, size_t vector, const float* sums) const {
        Key key = kNoKey;
        VLQ_UNROLL
        for (unsigned r = 0; r < Cores::kRows; ++r) {
            const size_t row = first_row() + Cores::row(r);
            if (row < product.rows)
                key = min(key, make_key(norms[row] - 2 * sums[r], uint32_t(row)));
        }
        key = warp_min<Cores::kSharing>(key);
        if (lane() % Cores::kSharing == 0 && vector < product.n) atomicMin(nearest + vector, key);
    }
};

// While one pair of slabs is multiplied, the next is on its way from global memory to the other.
template <class Cores, class Finish>
__global__ void __launch_bounds__(kThreads, 2) multiply_kernel(Product product, Finish finish) {
    Slabs* const buffers = reinterpret_cast<Slabs*>(dynamic_shared);
    const unsigned own_vectors = unsigned(min(product.n - first_vector(), size_t(kTall)));
    const unsigned own_rows = unsigned(min(product.rows - first_row(), size_t(kWide)));
    Piece<kTall> vectors;
    Piece<kWide> rows;
    const auto load = [&](unsigned from) {
        vectors.load(product.x, first_vector(), product.n, product.d, from);
        rows.load(product.matrix, first_row(), product.rows, product.d, from);
    };
    Cores cores;
    load(0);
    for (unsigned from = 0; from < product.d; from += kDepth) {
        Slabs& slabs = buffers[from / kDepth % 2];
        vectors.store(slabs.vectors);
        rows.store(slabs.rows);
        __syncthreads();
        load(from + kDepth);
        cores.add(slabs, own_vectors, own_rows);
    }
    if (!Cores::warp_has_work(own_vectors, own_rows)) return;
    VLQ_UNROLL
    for (unsigned v = 0; v < Cores::kVectors; ++v)
        finish.template finish<Cores>(product, first_vector() + Cores::vector(v), cores.sums[v]);
}

template <class Finish>
void launch_multiply(Stream& stream, const Product& product, Finish finish) {
    const auto kernel = multiplies_on_tensor_cores(stream.limits())
                            ? multiply_kernel<TensorCores, Finish>
                            : multiply_kernel<FloatCores, Finish>;
    stream.launch(kernel, dim3(blocks_for(product.rows, kWide), blocks_for(product.n, kTall)),
                  kThreads, 2 * sizeof(Slabs), product, finish);
}

// A thread for each entry: a warp reads adjacent codewords, and the same element of y.
__global__ void codeword_tables_kernel(ModelView model, const float* y, float factor,
                                       bool add_norms, float* out) {
    const unsigned entry = blockIdx.y * kThreads + threadIdx.x, j = entry / model.ksub;
    if (entry >= model.table_size()) return;
    y += size_t(blockIdx.x) * model.d;
    float sum = 0;
    const bool padding = j >= model.m;
    if (!padding && model.gains) {
        for (unsigned i = 0; i < model.d; ++i)
            sum += y[i] * model.codeword(j * model.d + i, entry % model.ksub);
    } else if (!padding) {
        for (unsigned i = model.first_dimensions[j]; i < model.first_dimensions[j + 1]; ++i)
            sum += y[i] * model.codeword(i, entry % model.ksub);
    }
    out[blockIdx.x * model.table_size() + entry] =
        factor * sum + (add_norms && !padding ? model.codeword_norms[entry] : 0);
}

}  // namespace

void multiply(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
              const float* matrix, float* out) {
    launch_multiply(stream, {n, rows, d, x, matrix}, StoreProducts{out, false});
}

void multiply_add(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
                  const float* matrix, float* out) {
    launch_multiply(stream, {n, rows, d, x, matrix}, StoreProducts{out, true});
}

void nearest_cells(Stream& stream, const ModelView& model, size_t n, const float* y, Key* cells) {
    stream.fill(cells, 0xff, n * sizeof(Key));
    launch_multiply(stream, {n, model.nlist, model.d, y, model.centroids},
                    KeepNearest{model.centroid_norms, cells});
}

void codeword_tables(Stream& stream, const ModelView& model, size_t n, const float* y, float factor,
                     bool add_norms, float* out) {
    stream.launch(codeword_tables_kernel,
                  dim3(unsigned(n), blocks_for(model.table_size(), kThreads)), kThreads, 0, model,
                  y, factor, add_norms, out);
}

}  // namespace vlq::gpu
