// Eight floats by their indices, without the gather instruction. That is slower on AMD processors,
// and on Intel's that are patched for Downfall.
#pragma once

#include <immintrin.h>

#include <cstddef>
#include <cstdint>

namespace vlq {
namespace {

inline __m256 gather_eight(const float* from, const int32_t* at) {
    const auto one = [=](size_t lane) { return _mm256_broadcast_ss(from + at[lane]); };
    const __m256 lanes01 = _mm256_blend_ps(one(0), one(1), 0b00000010);
    const __m256 lanes23 = _mm256_blend_ps(one(2), one(3), 0b00001000);
    const __m256 lanes45 = _mm256_blend_ps(one(4), one(5), 0b00100000);
    const __m256 lanes67 = _mm256_blend_ps(one(6), one(7), 0b10000000);
    const __m256 low = _mm256_blend_ps(lanes01, lanes23, 0b00001100);
    const __m256 high = _mm256_blend_ps(lanes45, lanes67, 0b11000000);
    return _mm256_blend_ps(low, high, 0b11110000);
}

}  // namespace
}  // namespace vlq
