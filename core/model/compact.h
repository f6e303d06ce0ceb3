// A lambda and a bias in one 16-bit word: from the top, the bias's sign, 4 bits of its exponent and
// 8 of its fraction, and then the top 3 bits of the lambda byte, whose other bits are 0.
//
// Such a bias is a float16 of magnitude 0.5 to 2^15 whose two lowest bits are 0. There is no zero
// and no subnormal, so a scan makes a float of it by a shift and two masks.
#pragma once

#include <cstdint>

#ifdef __CUDACC__
#define VLQ_ANYWHERE __host__ __device__
#else
#define VLQ_ANYWHERE
#endif

namespace vlq {
namespace compact {

constexpr unsigned kLambdaStride = 32;  // between two lambda bytes that can be stored
constexpr unsigned kSign = 0x8000, kLeast = 14 << 10, kLargest = (30 << 10) - 4;

// The nearest float16 that can be stored.
VLQ_ANYWHERE static inline uint16_t rounded(uint16_t bias) {
    const unsigned magnitude = ((bias & ~kSign) + 2) & ~3u;
    const unsigned capped = magnitude > kLargest ? kLargest : magnitude;
    return uint16_t((bias & kSign) | (capped < kLeast ? kLeast : capped));
}

static inline uint16_t word(uint8_t lambda, uint16_t bias) {
    return uint16_t((bias & kSign) | ((bias & ~kSign) - kLeast) << 1 | lambda / kLambdaStride);
}

static inline uint8_t lambda_of(uint16_t word) { return uint8_t((word & 7) * kLambdaStride); }

static inline uint16_t bias_of(uint16_t word) {
    return uint16_t((word & kSign) | (((word & 0x7ff8u) >> 1) + kLeast));
}

}  // namespace compact

// How far a stored bias, compact or a whole float16, may be from what was rounded to it, given the
// greatest power of two that is at most its magnitude. In both, a float16 of 1 counts as `scale`.
VLQ_ANYWHERE static inline float bias_rounding(bool is_compact, float binade, float scale = 1) {
    if (!is_compact) return 0x1p-11f * (binade + 0x1p-14f * scale);
    return binade > 0.5f * scale ? 0x1.4p-9f * binade : 0.51f * scale;
}

}  // namespace vlq
