// What CUDA gives to device code: its keywords, built-in variables and intrinsics.
#pragma once

#include <math.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <type_traits>

#define __global__
#define __device__
#define __host__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(bytes) __attribute__((aligned(bytes)))
// One block runs at a time, and all its threads are fibres of one host thread.
#define __shared__ thread_local

struct dim3 {
    unsigned x, y, z;
    constexpr dim3(unsigned x = 1, unsigned y = 1, unsigned z = 1) : x(x), y(y), z(z) {}
};

struct alignas(16) float4 {
    float x, y, z, w;
};

struct alignas(16) uint4 {
    unsigned x, y, z, w;
};

struct alignas(8) uint2 {
    unsigned x, y;
};

extern dim3 threadIdx, blockIdx, blockDim, gridDim;

using std::max;
using std::min;

namespace emulator {

enum class Collective { sync, ballot, shuffle, mma };

// Waits for all 32 lanes, and returns the value that each brought.
const uint64_t* meet_warp(Collective collective, unsigned mask, uint64_t value);

// Waits for the whole block, and returns how many of its threads voted.
int meet_block(int line, bool vote);

// PTX's mma.sync.aligned.m16n8k8.row.col.f32.tf32.tf32.f32, with `sums` as both C and D.
void mma_m16n8k8_tf32(float* sums, std::array<unsigned, 4> a, std::array<unsigned, 2> b);

template <class To, class From>
To reinterpret(From from) {
    To to{};
    std::memcpy(&to, &from, std::min(sizeof to, sizeof from));
    return to;
}

}  // namespace emulator

inline void __syncthreads(int line = __builtin_LINE()) { emulator::meet_block(line, false); }

inline int __syncthreads_or(int vote, int line = __builtin_LINE()) {
    return emulator::meet_block(line, vote) != 0;
}

inline void __syncwarp(unsigned mask = ~0u) {
    emulator::meet_warp(emulator::Collective::sync, mask, 0);
}

inline unsigned __ballot_sync(unsigned mask, int vote) {
    return unsigned(emulator::meet_warp(emulator::Collective::ballot, mask, vote != 0)[0]);
}

template <class T>
T __shfl_sync(unsigned mask, T value, int lane) {
    const auto bits = emulator::reinterpret<uint64_t>(value);
    return emulator::reinterpret<T>(
        emulator::meet_warp(emulator::Collective::shuffle, mask, bits)[lane & 31]);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int lane_mask) {
    return __shfl_sync(mask, value, int(threadIdx.x) ^ lane_mask);
}

template <class T>
T __shfl_up_sync(unsigned mask, T value, unsigned delta) {
    const unsigned lane = threadIdx.x % 32;
    return __shfl_sync(mask, value, int(lane < delta ? lane : lane - delta));
}

// A fibre is never interrupted, so plain updates are atomic.
template <class T>
T atomicAdd(T* address, T value) {
    static_assert(std::is_same_v<T, unsigned> || std::is_same_v<T, unsigned long long>);
    const T old = *address;
    *address = old + value;
    return old;
}

inline unsigned long long atomicCAS(unsigned long long* address, unsigned long long expected,
                                    unsigned long long value) {
    const unsigned long long old = *address;
    if (old == expected) *address = value;
    return old;
}

inline unsigned long long atomicMin(unsigned long long* address, unsigned long long value) {
    const unsigned long long old = *address;
    *address = std::min(old, value);
    return old;
}

// A GPU faults on a load that is not aligned to its size.
template <class T>
T __ldg(const T* address) {
    if (reinterpret_cast<uintptr_t>(address) % sizeof(T)) __builtin_trap();
    return *address;
}

inline unsigned __byte_perm(unsigned low, unsigned high, unsigned selector) {
    const uint64_t bytes = uint64_t(high) << 32 | low;
    unsigned result = 0;
    for (unsigned i = 0; i < 4; ++i)
        result |= unsigned(bytes >> 8 * (selector >> 4 * i & 7) & 255) << 8 * i;
    return result;
}

inline int __popc(unsigned bits) { return __builtin_popcount(bits); }
inline unsigned __float_as_uint(float value) { return emulator::reinterpret<unsigned>(value); }
inline float __uint_as_float(unsigned bits) { return emulator::reinterpret<float>(bits); }
