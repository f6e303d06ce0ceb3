// Products with second codes, in 128-bit registers: four levels lie within 32 bits of a byte.
#pragma once

namespace vlq {
namespace {

void row_code_products(const RowCodes& layout, const uint8_t* const* codes, size_t n, float* out) {
    using Words = uint32_t __attribute__((vector_size(16)));
    for (size_t c = 0; c < n; ++c) {
        const uint8_t* code = codes[c] + layout.header_bytes;
        const ptrdiff_t to_later = codes[least(c + 2, n - 1)] - codes[c];
        Floats sums[2] = {};
        for (size_t row = 0; row < layout.rows; code += layout.widths[row++]) {
            __builtin_prefetch(code + to_later);
            const uint32_t width = layout.widths[row];
#pragma GCC unroll 2
            for (uint32_t half = 0; half < 2; ++half) {
                const Words first = Words{0, 1, 2, 3} * width + 4 * half * width % 8;
                const Words packed = Words{} + load_as<uint32_t>(code + half * width / 2);
                const Words levels = packed >> (first & ~7u) & ((1u << width) - 1) << (first & 7);
                sums[half] += load(layout.weights + 8 * row + 4 * half) * to_floats((Ints)levels);
            }
        }
        out[c] = sum_of(sums[0] + sums[1]);
    }
}

}  // namespace
}  // namespace vlq
