// IEEE float16, without hardware support.
#pragma once

#include <cstdint>
#include <cstring>

namespace vlq {

// Static, so that a copy compiled for one instruction set is never linked into another's code.
template <class To, class From>
static inline To bit_cast(const From& from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

static inline float from_half(uint16_t half) {
    const uint32_t magnitude = half & 0x7fffu, sign = uint32_t(half & 0x8000u) << 16;
    if (magnitude >= 0x7c00) return bit_cast<float>(sign | 0x7f800000u | magnitude << 13);
    if (magnitude < 0x0400)
        return bit_cast<float>(sign | bit_cast<uint32_t>(float(magnitude) * 0x1p-24f));
    return bit_cast<float>(sign | ((magnitude << 13) + (112u << 23)));
}

// Rounds to nearest even. Too large a value, or NaN, becomes the largest finite one.
static inline uint16_t to_half(float value) {
    const uint32_t bits = bit_cast<uint32_t>(value), magnitude = bits & 0x7fffffffu;
    const uint32_t sign = bits >> 16 & 0x8000u;
    if (magnitude >= 0x477fe000u) return uint16_t(sign | 0x7bff);
    if (magnitude < 0x38800000u)  // adding 0.5 leaves a subnormal's rounded digits in the low bits
        return uint16_t(sign | (bit_cast<uint32_t>(bit_cast<float>(magnitude) + 0.5f) & 0x7ff));
    return uint16_t(sign | (magnitude - (112u << 23) + 0xfff + (magnitude >> 13 & 1)) >> 13);
}

// Converts n values if float16 holds them all exactly, and otherwise leaves `halves` empty.
template <class Vector>
static void to_exact_halves(const float* values, size_t n, Vector& halves) {
    for (size_t i = 0; i < n; ++i)
        if (from_half(to_half(values[i])) != values[i]) return;
    halves.resize(n);
    for (size_t i = 0; i < n; ++i) halves[i] = to_half(values[i]);
}

}  // namespace vlq
