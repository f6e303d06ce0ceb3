// AVX-512 in software, so that its kernels can be tested on any processor with AVX2. With
// FAISS_VLQ_EMULATE_AVX512, it is included ahead of core/kernels/avx512*.cpp.
#pragma once

#if defined(__AVX512F__)
#error "the kernels would use the real instructions; leave -march and -mavx512f out of the flags"
#endif

// The compiler's own names come first, so that SIMDe's macros replace only their uses.
#include <immintrin.h>

#include <cfloat>
#include <cstdint>
#include <cstring>
#include <type_traits>

#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

// What SIMDe 0.7.4, the version in Debian 12, lacks.
namespace emulated {
namespace {

typedef uint8_t Bytes __attribute__((vector_size(16)));
typedef uint16_t Words __attribute__((vector_size(32)));
typedef int32_t Ints __attribute__((vector_size(64)));

inline __m512i widen_bytes(__m128i x) { return (__m512i) __builtin_convertvector((Bytes)x, Ints); }
inline __m512i widen_words(__m256i x) { return (__m512i) __builtin_convertvector((Words)x, Ints); }
inline __m128i truncate(__m512i x) { return (__m128i) __builtin_convertvector((Ints)x, Bytes); }

inline __m512 widen_halves(__m256i x) {
    const __m256 halves[2] = {_mm256_cvtph_ps(_mm256_extracti128_si256(x, 0)),
                              _mm256_cvtph_ps(_mm256_extracti128_si256(x, 1))};
    __m512 floats;
    std::memcpy(&floats, halves, sizeof floats);
    return floats;
}

// Like the instruction, it does not touch the memory of the lanes that are masked out.
inline __m512i load_masked(__mmask16 mask, const void* from) {
    int32_t lanes[16] = {};
    for (int lane = 0; lane < 16; ++lane)
        if (mask >> lane & 1)
            std::memcpy(lanes + lane, static_cast<const char*>(from) + 4 * lane, 4);
    __m512i ints;
    std::memcpy(&ints, lanes, sizeof ints);
    return ints;
}

}  // namespace
}  // namespace emulated

// Later versions define some of these.
#undef _mm512_cvtepu8_epi32
#undef _mm512_cvtepu16_epi32
#undef _mm512_cvtepi32_epi8
#undef _mm512_cvtph_ps
#undef _mm512_maskz_loadu_epi32
#define _mm512_cvtepu8_epi32 emulated::widen_bytes
#define _mm512_cvtepu16_epi32 emulated::widen_words
#define _mm512_cvtepi32_epi8 emulated::truncate
#define _mm512_cvtph_ps emulated::widen_halves
#define _mm512_maskz_loadu_epi32 emulated::load_masked

// SIMDe's macro for the first has the wrong parameters, and no macro takes commas inside braces.
#undef _mm512_madd_epi16
#undef _mm512_permutex2var_epi64
#define _mm512_madd_epi16 simde_mm512_madd_epi16
#define _mm512_permutex2var_epi64 simde_mm512_permutex2var_epi64
