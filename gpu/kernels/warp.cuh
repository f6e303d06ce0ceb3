// What all kernels share: the size of a block, its shared memory, and sums across a warp.
#pragma once

#include <cuda_fp16.h>
#include <cuda_runtime.h>

#include "gpu/kernels/key.h"

extern __shared__ __align__(16) unsigned char dynamic_shared[];

// An array stays in registers only if every loop over it is unrolled.
#ifdef __CUDA_ARCH__
#define VLQ_UNROLL _Pragma("unroll")
#define VLQ_ROLLED _Pragma("unroll 1")
#else
#define VLQ_UNROLL
#define VLQ_ROLLED
#endif

namespace vlq::gpu {

constexpr unsigned kLanes = 32, kAllLanes = ~0u;
// Four such blocks fill a Turing multiprocessor, and eight an Ampere or Hopper one.
constexpr unsigned kThreads = 256, kWarps = kThreads / kLanes;
// Lanes that share a vector where a warp would be too many. Together they read a 32-byte sector.
constexpr unsigned kGroup = 8;

inline unsigned blocks_for(size_t n, size_t per_block) {
    return unsigned((n + per_block - 1) / per_block);
}

__device__ inline unsigned lane() { return threadIdx.x % kLanes; }
__device__ inline unsigned lanes_below() { return (1u << lane()) - 1; }
__device__ inline unsigned warp() { return threadIdx.x / kLanes; }
__device__ inline size_t grid_thread() { return size_t(blockIdx.x) * blockDim.x + threadIdx.x; }
__device__ inline size_t grid_warp() { return grid_thread() / kLanes; }

__device__ inline float half_value(uint16_t bits) { return __half2float(__ushort_as_half(bits)); }

// Over each group of kWidth lanes, all of which get the result.
template <unsigned kWidth = kLanes, class T>
__device__ T warp_sum(T value) {
    for (unsigned step = kWidth / 2; step; step /= 2)
        value += __shfl_xor_sync(kAllLanes, value, int(step));
    return value;
}

template <unsigned kWidth = kLanes>
__device__ Key warp_min(Key key) {
    for (unsigned step = kWidth / 2; step; step /= 2)
        key = min(key, __shfl_xor_sync(kAllLanes, key, int(step)));
    return key;
}

// For a whole warp, all of which gets the result.
__device__ inline float square_norm(const float* y, unsigned d) {
    float sum = 0;
    for (unsigned i = lane(); i < d; i += kLanes) sum += y[i] * y[i];
    return warp_sum(sum);
}

// The sum over this lane and those below it.
template <class T>
__device__ T warp_prefix_sum(T value) {
    for (unsigned step = 1; step < kLanes; step *= 2) {
        const T below = __shfl_up_sync(kAllLanes, value, step);
        if (lane() >= step) value += below;
    }
    return value;
}

}  // namespace vlq::gpu
