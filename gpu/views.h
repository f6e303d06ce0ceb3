// How kernels see the model and the stored vectors. All pointers are to device memory.
#pragma once

#include <cuda_runtime.h>

#include <cstdint>

#include "core/model/compact.h"
#include "core/model/shape.h"
#include "core/store/summary.h"

namespace vlq::gpu {

// See vlq::SecondTables.
struct SecondTablesView {
    const uint32_t* order;   // d
    const float* steps;      // d
    const uint32_t* starts;  // rows + 1: where each lies in a second code

    __device__ unsigned width(unsigned row) const { return starts[row + 1] - starts[row]; }
};

// See vlq::SecondCode. Without a second code, there are no rows and no bytes.
struct SecondView {
    unsigned rows, bytes;
    bool has_plain;
    float usual_plain_error;
    SecondTablesView trained, plain;

    __host__ __device__ size_t padded() const { return size_t(8) * rows; }
    // Of a query: padded() for each of the tables.
    __host__ __device__ size_t weight_count() const { return (has_plain ? 2 : 1) * padded(); }
};

// The fields are those of vlq::Model.
struct ModelView {
    unsigned d, nlist, nedge, m, nbits, ksub, pq_bytes, code_size;
    unsigned columns;      // of four PQ bytes
    unsigned block_bytes;  // see Slot
    unsigned rotation_rank;
    bool l2, rays, rank_whole_lines, compact;
    float scale, lambda_min, lambda_step, parallel_weight;
    float longest_codeword;
    const float *mean, *rotation, *centroids, *centroid_norms, *edge_norms;
    const float *query_map, *probe_offsets;  // null if the model has none
    const float* rotation_back;  // d x rotation_rank: B transposed, where `rotation` is A
    const int32_t* edges;
    const uint32_t* first_dimensions;  // m + 1
    const uint32_t* parts;             // d: the sub-quantizer of each dimension
    // Dimension by dimension, so lanes read adjacent codewords: d x ksub, or m of those if the code
    // is additive.
    const float* codebooks;
    const float *gains, *pairs;  // null unless it is; see PathSearch for the second
    const float *codeword_norms, *bias_scales, *penalty_units;
    const float* centroid_products;  // null until the paper kernel is used
    SecondView second;

    __device__ const float* centroid(size_t cell) const { return centroids + cell * d; }
    __device__ float lambda(unsigned byte) const { return lambda_min + lambda_step * float(byte); }
    __device__ float codeword(size_t dimension, unsigned index) const {
        return codebooks[dimension * ksub + index];
    }
    __device__ float gain(size_t cell) const { return gains ? gains[cell] : 1; }
    // One dimension of the sum of a code's codewords, where index_of(j) is its j-th index.
    template <class IndexOf>
    __device__ float decoded(unsigned dimension, IndexOf index_of) const {
        if (!gains) return codeword(dimension, index_of(parts[dimension]));
        float sum = 0;
        for (unsigned j = 0; j < m; ++j) sum += codeword(size_t(j) * d + dimension, index_of(j));
        return sum;
    }
    // The same for these PQ bytes.
    __device__ float residual(const uint8_t* pq, unsigned dimension) const {
        return decoded(dimension,
                       [&](unsigned j) { return pq[j * nbits / 8] >> j * nbits % 8 & (ksub - 1); });
    }
    __device__ unsigned second_byte() const { return Shape::kPqByte + pq_bytes; }
    // A table is padded with zeros to whole columns, so that a scan has no odd end.
    __host__ __device__ size_t table_size() const { return size_t(columns) * (32 / nbits) * ksub; }
};

// Vectors lie in blocks of 32 slots, column by column: the lambdas, each four PQ bytes, and under
// L2 the biases. A lane reads four adjacent slots of a column, a quad, with one load.
struct Slot {
    static constexpr unsigned kPerBlock = 32, kWords = kPerBlock, kColumnBytes = 4 * kPerBlock;

    __host__ __device__ static unsigned biases(unsigned columns) {
        return kWords + columns * kColumnBytes;
    }

    __device__ Slot(const ModelView& model, uint8_t* blocks, size_t number)
        : block(blocks + number / kPerBlock * model.block_bytes), i(number % kPerBlock) {}

    __device__ uint8_t& lambda() const { return block[i]; }
    __device__ uint32_t& word(unsigned column) const {
        return reinterpret_cast<uint32_t*>(block + kWords + column * kColumnBytes)[i];
    }
    __device__ uint16_t& bias(const ModelView& model) const {
        return reinterpret_cast<uint16_t*>(block + biases(model.columns))[i];
    }
    // The `bits` bits of the PQ bytes that begin at bit number `first`.
    __device__ unsigned pq_bits(unsigned first, unsigned bits) const {
        return word(first / 32) >> first % 32 & ((1u << bits) - 1);
    }

    uint8_t* block;
    unsigned i;
};

// The vectors of a range of cells.
struct ArenaView {
    uint8_t* blocks = nullptr;
    // The halves of each id, if the device keeps them. The high ones are null while all are 0.
    uint32_t *low_ids = nullptr, *high_ids = nullptr;
    uint8_t* second_codes = nullptr;  // slot by slot, as only a few of them are read

    __device__ idx_t id(size_t slot) const {
        return idx_t(low_ids[slot] | (high_ids ? uint64_t(high_ids[slot]) << 32 : 0));
    }
    __device__ void set_id(size_t slot, idx_t id) const {
        low_ids[slot] = uint32_t(id);
        if (high_ids) high_ids[slot] = uint32_t(uint64_t(id) >> 32);
    }
};

// Sized and aligned to be read with one 128-bit load.
struct alignas(16) Region {
    uint32_t start = 0, size = 0;  // its slots in its arena
    // What it is chosen by. Under region statistics these describe the region in the whole index.
    uint32_t whole_size = 0;
    Summary summary;
};

// Arenas grow one at a time, so growth needs spare memory for one of them, not for the index.
constexpr size_t kArenas = 16;

struct StorageView {
    const Region* regions;  // nlist x nedge
    unsigned cells_per_arena;
    const ArenaView* arenas;

    __device__ const ArenaView& arena(unsigned cell) const {
        return arenas[cell / cells_per_arena];
    }
};

}  // namespace vlq::gpu
