// How kernels see the model and the stored vectors. All pointers are to device memory.
#pragma once

#include <cuda_runtime.h>

#include <cstdint>

#include "core/model/shape.h"
#include "core/store/summary.h"

namespace vlq::gpu {

// The fields are those of vlq::Model.
struct ModelView {
    unsigned d, nlist, nedge, m, nbits, ksub, dsub, pq_bytes, code_size;
    bool l2, rank_whole_lines;
    float scale, lambda_min, lambda_step, parallel_weight;
    const float *mean, *rotation, *centroids, *centroid_norms, *edge_norms;
    const int32_t* edges;
    const float* codebooks;  // d x ksub: dimension by dimension, so lanes read adjacent codewords
    const float *codeword_norms, *bias_scales, *penalty_units;
    const float* centroid_products;  // null until the paper kernel is used

    __device__ const float* centroid(size_t cell) const { return centroids + cell * d; }
    __device__ float lambda(unsigned byte) const { return lambda_min + lambda_step * float(byte); }
    __device__ float codeword(size_t dimension, unsigned index) const {
        return codebooks[dimension * ksub + index];
    }
    __host__ __device__ size_t table_size() const { return size_t(m) * ksub; }
    __host__ __device__ unsigned pq_words() const { return (pq_bytes + 3) / 4; }
};

// The vectors of a range of cells, column by column. The lanes of a warp read adjacent slots, so
// each load of a column is coalesced.
struct BankView {
    uint32_t* words = nullptr;   // pq_words() columns of four PQ bytes
    uint16_t* biases = nullptr;  // null for inner product
    uint8_t* lambdas = nullptr;
    size_t slots = 0;

    __device__ uint32_t& word(unsigned column, size_t slot) const {
        return words[column * slots + slot];
    }
    // The `bits` bits of a vector's PQ bytes that begin at bit number `first`.
    __device__ unsigned pq_bits(size_t slot, unsigned first, unsigned bits) const {
        return word(first / 32, slot) >> first % 32 & ((1u << bits) - 1);
    }
};

// Sized and aligned to be read with one 128-bit load.
struct alignas(16) Region {
    uint32_t start = 0, size = 0;  // its slots in its bank
    // What it is chosen by. Under region statistics these describe the region in the whole index.
    uint32_t whole_size = 0;
    Summary summary;
};

// Banks grow one at a time, so growth needs spare memory for one of them, not for the index.
constexpr size_t kBanks = 16;

struct StorageView {
    const Region* regions;  // nlist x nedge
    unsigned cells_per_bank;
    const BankView* banks;

    __device__ const BankView& bank(unsigned cell) const { return banks[cell / cells_per_bank]; }
};

}  // namespace vlq::gpu
