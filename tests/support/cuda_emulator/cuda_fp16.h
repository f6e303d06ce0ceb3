// CUDA's float16 conversions, for finite values and infinity.
#pragma once

#include "core/support/half.h"

struct __half {
    unsigned short bits;
};

inline __half __ushort_as_half(unsigned short bits) { return {bits}; }
inline unsigned short __half_as_ushort(__half value) { return value.bits; }
inline float __half2float(__half value) { return vlq::from_half(value.bits); }

// Unlike vlq::to_half, this overflows to infinity.
inline __half __float2half_rn(float value) {
    if (value >= 65520.f) return {0x7c00};
    if (value <= -65520.f) return {0xfc00};
    return {vlq::to_half(value)};
}
