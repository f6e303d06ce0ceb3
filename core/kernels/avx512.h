// The primitives that both AVX-512 levels share: four blocks to a register.
#pragma once

// GCC 12 takes the deliberately undefined operands in its own intrinsics for mistakes.
#if !defined(__clang__)
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>

#define FAISS_VLQ_LANES 16
#include "core/kernels/gather_x86.h"
#include "core/kernels/lanes.h"

namespace vlq {
namespace {

constexpr bool kConvertsHalves = true;
constexpr size_t kTileVectors = 8, kTilePanels = 2;  // two panels of d = 128 fill half of L1

inline __m128i load128(const void* from) { return load_as<__m128i>(from); }
inline __m256i load256(const void* from) { return load_as<__m256i>(from); }
inline __m512i load512(const void* from) { return load_as<__m512i>(from); }

inline Ints load_bytes(const uint8_t* from) { return (Ints)_mm512_cvtepu8_epi32(load128(from)); }
inline Ints load_words(const void* from) { return (Ints)_mm512_cvtepu16_epi32(load256(from)); }
inline Floats load_halves(const void* from) { return _mm512_cvtph_ps(load256(from)); }
inline void store_bytes(uint8_t* to, Ints value) {
    store(to, _mm512_cvtepi32_epi8((__m512i)value));
}

inline Ints load_first(const void* from, size_t count) {
    return (Ints)_mm512_maskz_loadu_epi32(__mmask16((1u << count) - 1), from);
}

inline Floats gather(const float* from, const int32_t* at) {
    const __m512 low = _mm512_castps256_ps512(gather_eight(from, at));
    return _mm512_insertf32x8(low, gather_eight(from, at + 8), 1);
}

inline __mmask16 at_most(Floats a, Floats b) { return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ); }

inline bool any_at_most(Floats a, Floats b) { return at_most(a, b) != 0; }

inline Ints count_if(Ints count, Floats a, Floats b) {
    return (Ints)_mm512_mask_add_epi32((__m512i)count, at_most(a, b), (__m512i)count,
                                       _mm512_set1_epi32(1));
}

// Compresses in a register: compressing to memory is microcoded on Zen 4.
inline uint32_t* append_lanes(uint32_t* end, uint32_t first, Floats a, Floats b) {
    const __mmask16 mask = at_most(a, b);
    const auto indices = (__m512i)(lane_numbers() + int32_t(first));
    store(end, _mm512_mask_compress_epi32(indices, mask, indices));
    return end + __builtin_popcount(mask);
}

inline Ints pair_products(Ints a, Ints b) {
    return (Ints)_mm512_madd_epi16((__m512i)a, (__m512i)b);
}

inline Four sums_of_four(Ints a, Ints b, Ints c, Ints d) {
    const auto pairs = [](__m512i x, __m512i y) {
        return _mm512_add_epi32(_mm512_unpacklo_epi32(x, y), _mm512_unpackhi_epi32(x, y));
    };
    const __m512i ab = pairs((__m512i)a, (__m512i)b), cd = pairs((__m512i)c, (__m512i)d);
    const __m512i quarters =
        _mm512_add_epi32(_mm512_unpacklo_epi64(ab, cd), _mm512_unpackhi_epi64(ab, cd));
    const __m256i halves =
        _mm256_add_epi32(_mm512_castsi512_si256(quarters), _mm512_extracti64x4_epi64(quarters, 1));
    return (Four)_mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
}

// Four steps fit in 16 bits.
inline Ints nibble_products(const uint8_t* codes, const uint8_t* y, size_t steps) {
    const auto products = [&](size_t step) {
        const auto packed = load_as<__m512i>(codes + step * 4 * kPanel),
                   nibble = _mm512_set1_epi8(15);
        const auto low = _mm512_set1_epi32(load_as<int32_t>(y + 8 * step));
        const auto high = _mm512_set1_epi32(load_as<int32_t>(y + 8 * step + 4));
        return _mm512_add_epi16(_mm512_maddubs_epi16(packed & nibble, low),
                                _mm512_maddubs_epi16(_mm512_srli_epi16(packed, 4) & nibble, high));
    };
    const auto widened = [](__m512i words) {
        return (Ints)_mm512_madd_epi16(words, _mm512_set1_epi16(1));
    };
    Ints sums{};
    size_t step = 0;
    for (; step + 4 <= steps; step += 4)
        sums += widened(_mm512_add_epi16(_mm512_add_epi16(products(step), products(step + 1)),
                                         _mm512_add_epi16(products(step + 2), products(step + 3))));
    for (; step < steps; ++step) sums += widened(products(step));
    return sums;
}

constexpr size_t kGroup = 4;
using Bytes = __m512i;

inline Bytes load_columns(const uint8_t* const* columns) {
    Bytes codes = _mm512_castsi128_si512(load128(columns[0]));
    codes = _mm512_inserti32x4(codes, load128(columns[1]), 1);
    codes = _mm512_inserti32x4(codes, load128(columns[2]), 2);
    return _mm512_inserti32x4(codes, load128(columns[3]), 3);
}

inline void prepare_lookup256(uint8_t*) {}

inline Bytes lookup16x2(const uint8_t* tables, Bytes codes) {
    const Bytes nibble = _mm512_set1_epi8(15);
    const Bytes low = _mm512_broadcast_i32x4(load128(tables));
    const Bytes high = _mm512_broadcast_i32x4(load128(tables + 16));
    return _mm512_add_epi8(_mm512_shuffle_epi8(low, codes & nibble),
                           _mm512_shuffle_epi8(high, _mm512_srli_epi16(codes, 4) & nibble));
}

// Bytes are added in pairs, as words. The odd ones are summed apart too, and taken out at the end.
struct Sums {
    __m512i pairs, odd;

    void add(Bytes entries) {
        pairs = _mm512_add_epi16(pairs, entries);
        odd = _mm512_add_epi16(odd, _mm512_srli_epi16(entries, 8));
    }
    void write(uint16_t* to) const {
        const __m512i even = _mm512_sub_epi16(pairs, _mm512_slli_epi16(odd, 8));
        const __m512i low = _mm512_unpacklo_epi16(even, odd),
                      high = _mm512_unpackhi_epi16(even, odd);
        store(to, _mm512_permutex2var_epi64(low, __m512i{0, 1, 8, 9, 2, 3, 10, 11}, high));
        store(to + 32, _mm512_permutex2var_epi64(low, __m512i{4, 5, 12, 13, 6, 7, 14, 15}, high));
    }
};

}  // namespace
}  // namespace vlq
