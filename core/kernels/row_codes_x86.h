// Products with second codes, at AVX2 and above: a row of eight levels fills a 256-bit register.
#pragma once

namespace vlq {
namespace {

// For each width, the two bytes that hold each level, and its bits in them.
constexpr struct RowLayouts {
    uint32_t bytes[9][8] = {}, masks[9][8] = {};
    constexpr RowLayouts() {
        for (uint32_t width = 0; width <= 8; ++width)
            for (uint32_t i = 0; i < 8; ++i) {
                const uint32_t first = i * width / 8;
                bytes[width][i] = 0x80800000 | (first + 1) << 8 | first;
                masks[width][i] = ((1u << width) - 1) << (i * width % 8);
            }
    }
} kRowLayouts;

void row_code_products(const RowCodes& layout, const uint8_t* const* codes, size_t n, float* out) {
    constexpr size_t kTogether = 4;
    for (size_t first = 0; first < n; first += kTogether) {
        const uint8_t* code[kTogether];
        for (size_t c = 0; c < kTogether; ++c) code[c] = codes[least(first + c, n - 1)];
        const uint8_t* next[kTogether];
        for (size_t c = 0; c < kTogether; ++c) next[c] = codes[least(first + kTogether + c, n - 1)];
        __m256 sums[kTogether] = {};
        for (size_t row = 0, at = layout.header_bytes; row < layout.rows;
             at += layout.widths[row++]) {
            __builtin_prefetch(next[row % kTogether] + at);  // four rows span half a line at most
            const auto bytes = load_as<__m256i>(kRowLayouts.bytes[layout.widths[row]]);
            const auto mask = load_as<__m256i>(kRowLayouts.masks[layout.widths[row]]);
            const auto weights = load_as<__m256>(layout.weights + 8 * row);
#pragma GCC unroll 4
            for (size_t c = 0; c < kTogether; ++c) {
                const __m256i packed = _mm256_set1_epi64x(load_as<int64_t>(code[c] + at));
                sums[c] += weights * _mm256_cvtepi32_ps(_mm256_shuffle_epi8(packed, bytes) & mask);
            }
        }
#pragma GCC unroll 4
        for (size_t c = 0; c < kTogether; ++c)
            if (first + c < n) out[first + c] = sum_of(sums[c]);
    }
}

}  // namespace
}  // namespace vlq
