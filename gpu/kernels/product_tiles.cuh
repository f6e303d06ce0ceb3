// A block's part of a product of matrices: kTall vectors by kWide rows, kDepth dimensions at a
// time.
#pragma once

#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {

constexpr unsigned kTall = 64, kWide = 128, kDepth = 16;

// kDepth dimensions of kCount vectors, transposed. With rows 8 banks apart, neither the stores of
// a Piece nor the loads of either kind of cores conflict.
template <unsigned kCount>
struct alignas(16) Slab {
    float values[kDepth][kCount + 8];
};

struct Slabs {
    Slab<kTall> vectors;
    Slab<kWide> rows;
};

// A thread's share of a slab, in registers on its way from global memory. Past the matrix it is 0.
template <unsigned kCount>
class Piece {
  public:
    __device__ void load(const float* matrix, size_t first, size_t count, unsigned d,
                         unsigned from) {
        const unsigned column = from + 4 * (threadIdx.x % kAcross);
        VLQ_UNROLL
        for (unsigned i = 0; i < kLoads; ++i) {
            float4& own = values_[i];
            own = {0, 0, 0, 0};
            if (first + vector(i) >= count || column >= d) continue;
            const float* const source = matrix + (first + vector(i)) * d + column;
            if (d % 4 == 0) {
                own = __ldg(reinterpret_cast<const float4*>(source));
                continue;
            }
            own.x = source[0];
            if (column + 1 < d) own.y = source[1];
            if (column + 2 < d) own.z = source[2];
            if (column + 3 < d) own.w = source[3];
        }
    }

    // This permutes the dimensions, in the same way for both matrices.
    __device__ void store(Slab<kCount>& slab) const {
        const unsigned first = threadIdx.x % kAcross;
        VLQ_UNROLL
        for (unsigned i = 0; i < kLoads; ++i) {
            slab.values[first][vector(i)] = values_[i].x;
            slab.values[first + kAcross][vector(i)] = values_[i].y;
            slab.values[first + 2 * kAcross][vector(i)] = values_[i].z;
            slab.values[first + 3 * kAcross][vector(i)] = values_[i].w;
        }
    }

  private:
    static constexpr unsigned kAcross = kDepth / 4, kLoads = kCount * kAcross / kThreads;

    __device__ static unsigned vector(unsigned i) { return (i * kThreads + threadIdx.x) / kAcross; }

    float4 values_[kLoads];
};

// Each kind of cores gives a thread the sums of kVectors vectors with kRows rows. Its rows come in
// runs of kRun adjacent ones, and kSharing adjacent lanes have the same vectors. add() is told how
// many of the block's vectors and rows exist.

// Three 128-bit loads from shared memory feed 32 multiply-adds.
struct FloatCores {
    static constexpr unsigned kVectors = 8, kRows = 4, kRun = 4, kSharing = kLanes;

    __device__ static unsigned vector(unsigned v) { return warp() * kVectors + v; }
    __device__ static unsigned row(unsigned r) { return lane() * kRows + r; }
    __device__ static bool warp_has_work(unsigned vectors, unsigned) { return vector(0) < vectors; }

    __device__ void add(const Slabs& slabs, unsigned vectors, unsigned rows) {
        if (vector(0) >= vectors || row(0) >= rows) return;
        for (unsigned t = 0; t < kDepth; ++t)
            for (unsigned v = 0; v < kVectors; ++v)
                for (unsigned r = 0; r < kRows; ++r)
                    sums[v][r] += slabs.vectors.values[t][vector(v)] * slabs.rows.values[t][row(r)];
    }

    float sums[kVectors][kRows] = {};
};

// TensorFloat-32 has 11 significant bits, too few for a distance that is a difference of products.
// So each number is split into two of them, and
//   x c = x.high c.high + x.high c.low + x.low c.high,   to within 2^-20 of itself.
// Tensor cores truncate as they add, and over a long sum that would build up. They sum one slab,
// and an ordinary addition takes it from there.
//
// A warp has 32 vectors by 32 rows, as 2 by 4 of PTX's mma.m16n8k8. In that instruction, lane
// 4 g + t brings vectors g and g + 8 and row g, at dimensions t and t + 4. It gets the sums of
// those vectors with rows 2 t and 2 t + 1.
struct TensorCores {
    static constexpr unsigned kVectors = 4, kRows = 8, kRun = 2, kSharing = 4;

    __device__ static unsigned vector(unsigned v) { return first_vector() + 8 * v + lane() / 4; }
    __device__ static unsigned row(unsigned r) {
        return first_row() + 8 * (r / 2) + 2 * (lane() % 4) + r % 2;
    }
    __device__ static bool warp_has_work(unsigned vectors, unsigned rows) {
        return first_vector() < vectors && first_row() < rows;
    }

    __device__ void add(const Slabs& slabs, unsigned vectors, unsigned rows) {
        if (!warp_has_work(vectors, rows)) return;
        Split x[kVectors];
        VLQ_UNROLL
        for (unsigned v = 0; v < kVectors; ++v) x[v].load(slabs.vectors, vector(v));
        VLQ_UNROLL
        for (unsigned r = 0; r < kRows; r += 2) {
            if (first_row() + 4 * r >= rows) break;
            Split c;
            c.load(slabs.rows, first_row() + 4 * r + lane() / 4);
            VLQ_UNROLL
            for (unsigned v = 0; v < kVectors; v += 2) {
                if (first_vector() + 8 * v >= vectors) break;
                float part[4] = {};
                multiply_add(x[v].low, x[v + 1].low, c.high, part);
                multiply_add(x[v].high, x[v + 1].high, c.low, part);
                multiply_add(x[v].high, x[v + 1].high, c.high, part);
                VLQ_UNROLL
                for (unsigned i = 0; i < 4; ++i) sums[v + i / 2][r + i % 2] += part[i];
            }
        }
    }

    float sums[kVectors][kRows] = {};

  private:
    static constexpr unsigned kOwn = kDepth / 4;  // of a slab's dimensions

    struct Split {
        template <unsigned kCount>
        __device__ void load(const Slab<kCount>& slab, unsigned vector) {
            VLQ_UNROLL
            for (unsigned i = 0; i < kOwn; ++i) {
                const float value = slab.values[4 * i + lane() % 4][vector];
                high[i] = rounded(value);
                low[i] = rounded(value - __uint_as_float(high[i]));
            }
        }

        // To TensorFloat-32, which lacks the last 13 bits of a float.
        __device__ static unsigned rounded(float value) {
            return (__float_as_uint(value) + (1u << 12)) >> 13 << 13;
        }

        unsigned high[kOwn], low[kOwn];
    };

    __device__ static unsigned first_vector() { return warp() / 4 * 32; }
    __device__ static unsigned first_row() { return warp() % 4 * 32; }

    __device__ static void multiply_add(const unsigned* upper, const unsigned* lower,
                                        const unsigned* c, float* sums) {
        VLQ_UNROLL
        for (unsigned i = 0; i < kOwn; i += 2) {
#if defined(CUDA_EMULATOR)
            emulator::mma_m16n8k8_tf32(sums, {upper[i], lower[i], upper[i + 1], lower[i + 1]},
                                       {c[i], c[i + 1]});
#elif __CUDA_ARCH__ >= 800
            asm volatile(
                "mma.sync.aligned.m16n8k8.row.col.f32.tf32.tf32.f32 "
                "{%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%0, %1, %2, %3};"
                : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
                : "r"(upper[i]), "r"(lower[i]), "r"(upper[i + 1]), "r"(lower[i + 1]), "r"(c[i]),
                  "r"(c[i + 1]));
#else
            __trap();  // multiplies_on_tensor_cores() never chooses such code
#endif
        }
    }
};

}  // namespace vlq::gpu
