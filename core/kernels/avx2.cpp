// AVX2: two blocks to a register, and lookups by byte shuffles.
#include <immintrin.h>

#define FAISS_VLQ_LANES 8
#include "core/kernels/gather_x86.h"
#include "core/kernels/lanes.h"

namespace vlq {
namespace {

constexpr bool kConvertsHalves = true;
constexpr size_t kTileVectors = 6, kTilePanels = 1;  // 12 of the 16 registers

inline __m128i load128(const void* from) { return load_as<__m128i>(from); }

inline Ints load_bytes(const uint8_t* from) {
    return (Ints)_mm256_cvtepu8_epi32(_mm_cvtsi64_si128(load_as<int64_t>(from)));
}
inline Ints load_words(const void* from) { return (Ints)_mm256_cvtepu16_epi32(load128(from)); }
inline Floats load_halves(const void* from) { return _mm256_cvtph_ps(load128(from)); }

inline void store_bytes(uint8_t* to, Ints value) {
    const __m128i words = _mm_packs_epi32(_mm256_castsi256_si128((__m256i)value),
                                          _mm256_extracti128_si256((__m256i)value, 1));
    store(to, _mm_cvtsi128_si64(_mm_packus_epi16(words, words)));
}

inline Ints load_first(const void* from, size_t count) {
    return (Ints)_mm256_maskload_epi32(static_cast<const int*>(from),
                                       (__m256i)(lane_numbers() < int32_t(count)));
}

inline Floats gather(const float* from, const int32_t* at) { return gather_eight(from, at); }

inline bool any_at_most(Floats a, Floats b) { return _mm256_movemask_ps((__m256)(a <= b)) != 0; }

inline Ints count_if(Ints count, Floats a, Floats b) { return count - (a <= b); }

inline uint32_t* append_lanes(uint32_t* end, uint32_t first, Floats a, Floats b) {
    const unsigned mask = unsigned(_mm256_movemask_ps((__m256)(a <= b)));
    store(end, load_bytes(kSetBits.of[mask]) + int32_t(first));
    return end + __builtin_popcount(mask);
}

inline Ints pair_products(Ints a, Ints b) {
    return (Ints)_mm256_madd_epi16((__m256i)a, (__m256i)b);
}

inline Four sums_of_four(Ints a, Ints b, Ints c, Ints d) {
    const __m256i halves = _mm256_hadd_epi32(_mm256_hadd_epi32((__m256i)a, (__m256i)b),
                                             _mm256_hadd_epi32((__m256i)c, (__m256i)d));
    return (Four)_mm_add_epi32(_mm256_castsi256_si128(halves), _mm256_extracti128_si256(halves, 1));
}

// Four steps fit in 16 bits.
inline Ints nibble_products(const uint8_t* codes, const uint8_t* y, size_t steps) {
    const auto products = [&](size_t step) {
        const auto packed = load_as<__m256i>(codes + step * 4 * kPanel),
                   nibble = _mm256_set1_epi8(15);
        const auto low = _mm256_set1_epi32(load_as<int32_t>(y + 8 * step));
        const auto high = _mm256_set1_epi32(load_as<int32_t>(y + 8 * step + 4));
        return _mm256_add_epi16(_mm256_maddubs_epi16(packed & nibble, low),
                                _mm256_maddubs_epi16(_mm256_srli_epi16(packed, 4) & nibble, high));
    };
    const auto widened = [](__m256i words) {
        return (Ints)_mm256_madd_epi16(words, _mm256_set1_epi16(1));
    };
    Ints sums{};
    size_t step = 0;
    for (; step + 4 <= steps; step += 4)
        sums += widened(_mm256_add_epi16(_mm256_add_epi16(products(step), products(step + 1)),
                                         _mm256_add_epi16(products(step + 2), products(step + 3))));
    for (; step < steps; ++step) sums += widened(products(step));
    return sums;
}

constexpr size_t kGroup = 2;
using Bytes = __m256i;

inline Bytes load_columns(const uint8_t* const* columns) {
    return _mm256_inserti128_si256(_mm256_castsi128_si256(load128(columns[0])), load128(columns[1]),
                                   1);
}

inline Bytes shuffle(const uint8_t* row, Bytes indices) {
    return _mm256_shuffle_epi8(_mm256_broadcastsi128_si256(load128(row)), indices);
}

// A shuffle reads a row of 16 entries, and gives 0 for a negative index. Taking 16 off the index
// for each next row therefore reads all rows up to the wanted one. Each row is stored XORed with
// the one before it, so the XOR of what was read is the wanted entry. This beats a gather, which
// is slow on AMD and on Intel processors patched for Downfall.
inline void prepare_lookup256(uint8_t* table) {
    for (size_t at = 256 - 16; at > 0; at -= 16)
        if (at != 128) store(table + at, load128(table + at) ^ load128(table + at - 16));
}

inline Bytes lookup256(const uint8_t* table, Bytes codes) {
    Bytes indices = codes & _mm256_set1_epi8(127);
    Bytes low = shuffle(table, indices), high = shuffle(table + 128, indices);
#pragma GCC unroll 8
    for (size_t at = 16; at < 128; at += 16) {
        indices = _mm256_subs_epi8(indices, _mm256_set1_epi8(16));
        low ^= shuffle(table + at, indices);
        high ^= shuffle(table + 128 + at, indices);
    }
    return _mm256_blendv_epi8(low, high, codes);
}

inline Bytes lookup16x2(const uint8_t* tables, Bytes codes) {
    const Bytes nibble = _mm256_set1_epi8(15);
    return _mm256_add_epi8(shuffle(tables, codes & nibble),
                           shuffle(tables + 16, _mm256_srli_epi16(codes, 4) & nibble));
}

// Bytes are added in pairs, as words. The odd ones are summed apart too, and taken out at the end.
struct Sums {
    __m256i pairs, odd;

    void add(Bytes entries) {
        pairs = _mm256_add_epi16(pairs, entries);
        odd = _mm256_add_epi16(odd, _mm256_srli_epi16(entries, 8));
    }
    void write(uint16_t* to) const {
        const __m256i even = _mm256_sub_epi16(pairs, _mm256_slli_epi16(odd, 8));
        const __m256i low = _mm256_unpacklo_epi16(even, odd),
                      high = _mm256_unpackhi_epi16(even, odd);
        store(to, _mm256_castsi256_si128(low));
        store(to + 8, _mm256_castsi256_si128(high));
        store(to + 16, _mm256_extracti128_si256(low, 1));
        store(to + 24, _mm256_extracti128_si256(high, 1));
    }
};

}  // namespace
}  // namespace vlq

#include "core/kernels/all.h"

const vlq::Kernels vlq::avx2_kernels = vlq::kAll;
