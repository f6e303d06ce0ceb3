// Matrix products of 16-bit integers.
#pragma once

namespace vlq {
namespace {

// `Vectors` rows of x against `Width` panels, as in multiply_tile.
template <size_t Vectors, size_t Width>
inline void multiply_short_tile(const ShortProduct& p, size_t panel, size_t row, uintptr_t ahead,
                                size_t step) {
    constexpr size_t kRegisters = Width * kPanel / kLanes;
    const size_t pairs = p.pairs;
    const int16_t *x = p.x + 2 * row * pairs, *panels = p.values + 2 * panel * pairs * kPanel;
    Ints sums[Vectors][kRegisters] = {};
    for (size_t i = 0; i < pairs; ++i, ahead += step) {
        if (Vectors > 1) __builtin_prefetch(reinterpret_cast<const void*>(ahead), 0, 2);
#pragma GCC unroll 16
        for (size_t v = 0; v < Vectors; ++v) {
            const Ints pair = Ints{} + load_as<int32_t>(x + 2 * (v * pairs + i));
#pragma GCC unroll 16
            for (size_t r = 0; r < kRegisters; ++r) {
                const size_t at = (r * kLanes / kPanel * pairs + i) * kPanel + r * kLanes % kPanel;
                sums[v][r] += pair_products(pair, load_as<Ints>(panels + 2 * at));
#if FAISS_VLQ_LANES == 8 || defined(__AVX512F__)  // emulated AVX-512 has no such registers
                // Or the compiler regroups the sums, and runs out of registers.
                asm("" : "+v"(sums[v][r]));
#endif
            }
        }
    }
#pragma GCC unroll 16
    for (size_t v = 0; v < Vectors; ++v)
#pragma GCC unroll 16
        for (size_t r = 0; r < kRegisters; ++r) {
            const size_t column = panel * kPanel + r * kLanes;
            store(p.out + (row + v) * p.out_stride + column,
                  to_floats(sums[v][r]) * load(p.units + column) * p.x_units[row + v]);
        }
}

void multiply_shorts(const ShortProduct& p) {
    constexpr size_t kVectors = kTileVectors;
    const size_t tiles = p.n / kVectors, step = tiles ? (64 + tiles - 1) / tiles : 0;
    for (size_t panel = 0; tiles && panel < p.panels; ++panel) {
        auto ahead = reinterpret_cast<uintptr_t>(p.values + 2 * (panel + 1) * p.pairs * kPanel);
        for (size_t tile = 0; tile < tiles; ++tile, ahead += step * p.pairs)
            multiply_short_tile<kVectors, 1>(p, panel, tile * kVectors, ahead, step);
    }
    for (size_t panel = 0; panel < p.panels; ++panel)
        for (size_t row = tiles * kVectors; row < p.n; ++row)
            multiply_short_tile<1, 1>(p, panel, row, 0, 0);
}

}  // namespace
}  // namespace vlq
