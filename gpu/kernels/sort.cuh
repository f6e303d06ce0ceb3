// A bitonic sorting network for a block.
#pragma once

#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {

__host__ __device__ inline unsigned sorting_room(unsigned count) {
    unsigned room = 1;
    while (room < count) room *= 2;
    return room;
}

// Fills `items` up to sorting_room(count) with `last`. Begins and ends with a block barrier.
template <class T>
__device__ void block_sort(T* items, unsigned count, T last) {
    const unsigned padded = sorting_room(count);
    for (unsigned i = count + threadIdx.x; i < padded; i += kThreads) items[i] = last;
    for (unsigned run = 2; run <= padded; run *= 2) {
        __syncthreads();
        for (unsigned stride = run / 2; stride; stride /= 2) {
            for (unsigned pair = threadIdx.x; pair < padded / 2; pair += kThreads) {
                const unsigned i = 2 * pair - (pair & (stride - 1));
                const T first = items[i], second = items[i + stride];
                if ((second < first) == !(i & run)) {
                    items[i] = second;
                    items[i + stride] = first;
                }
            }
            // From a stride of 32 down, a warp's pairs stay within its own 64 items.
            if (stride > kLanes) {
                __syncthreads();
            } else if (warp() * kLanes < padded / 2) {
                __syncwarp();
            }
        }
    }
    __syncthreads();
}

}  // namespace vlq::gpu
