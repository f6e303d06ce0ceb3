// The one VBMI instruction that the scan uses, in software, so that its kernel can be tested on
// any AVX-512 processor. It is included ahead of core/kernels/avx512_vbmi.cpp.
#pragma once

#if !defined(__clang__)  // see core/kernels/avx512.h
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif
#include <immintrin.h>

// VPERMI2B: bits 0 to 5 of an index choose a byte, bit 6 the table, and bit 7 is ignored.
static inline __m512i emulated_vpermi2b(__m512i first, __m512i indices, __m512i second) {
    unsigned char table[128], bytes[64];
    _mm512_storeu_si512(table, first);
    _mm512_storeu_si512(table + 64, second);
    _mm512_storeu_si512(bytes, indices);
    for (unsigned char& byte : bytes) byte = table[byte & 127];
    return _mm512_loadu_si512(bytes);
}

#define _mm512_permutex2var_epi8 emulated_vpermi2b
