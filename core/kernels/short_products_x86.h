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

// The unit keeps each value within 16 bits, and a product with 255 in every dimension within 32.
void round_to_shorts(const float* y, size_t d, ShortVector& out) {
    const auto part = [=](size_t i) {
        return i + kLanes <= d ? load(y + i) : i < d ? (Floats)load_first(y + i, d - i) : Floats{};
    };
    Floats largest{}, sum{};
    for (size_t i = 0; i < d; i += kLanes) {
        const Floats magnitude = greatest(part(i), -part(i));
        largest = greatest(magnitude, largest);
        sum += magnitude;
    }
    const float unit = greatest(greatest_of(largest) / 32760, sum_of(sum) * 0x1.4p-23f);
    const float inverse = unit > 1e-30f && unit < kInfinity ? 1 / unit : 0;
    Ints total{};
    for (size_t first = 0; first < d; first += kByteRowUnit) {
        alignas(64) int32_t levels[kByteRowUnit];
        for (size_t i = 0; i < kByteRowUnit; i += kLanes) {
            const Floats scaled = inverse > 0 ? part(first + i) * inverse : Floats{};
            const Ints level = __builtin_convertvector(scaled + 32768.5f, Ints) - 32768;
            store(levels + i, level);
            total += level;
        }
        for (size_t i = 0; i < kByteRowUnit / 2; ++i) {
            out.values[first + i] = int16_t(levels[2 * i]);
            out.values[first + kByteRowUnit / 2 + i] = int16_t(levels[2 * i + 1]);
        }
    }
    out.total = sum_of(total);
    out.unit = inverse > 0 ? unit : 0;
}

// As row_products. `Units` is d / kByteRowUnit, or 0 for any: with a length that the compiler
// knows, y stays in registers.
template <size_t Units>
inline void byte_rows(const uint8_t* rows, size_t any_d, const int32_t* which, size_t n,
                      const ShortVector& y, float* __restrict out) {
    typedef uint16_t Words __attribute__((vector_size(4 * kLanes)));
    constexpr size_t kRows = 4, kAhead = 16;
    const size_t d = Units ? Units * kByteRowUnit : any_d;
    const int16_t* values = y.values;
    const int32_t offset = 128 * y.total;
    const float unit = y.unit;
    const auto row_at = [=](size_t i) { return rows + size_t(which[i]) * d; };
    const auto products = [&](const uint8_t* row, const uint8_t* later) {
        Ints sums{};
#pragma GCC unroll 4
        for (size_t i = 0; i < d; i += sizeof(Words)) {
            if (i % kByteRowUnit == 0) __builtin_prefetch(later + i);
            const int16_t* even = values + i - i % kByteRowUnit / 2;
            const Words bytes = load_as<Words>(row + i);
            sums += pair_products((Ints)(bytes & 255), load_as<Ints>(even)) +
                    pair_products((Ints)(bytes >> 8), load_as<Ints>(even + kByteRowUnit / 2));
        }
        return sums;
    };
    const auto write = [&](size_t first, auto sums_at) {
        const Four totals = sums_of_four(sums_at(first), sums_at(first + 1), sums_at(first + 2),
                                         sums_at(first + 3));
        store(out + first, unit * __builtin_convertvector(totals - offset, Quad));
    };

    for (size_t r = 0; r < least(n, kAhead); ++r)
        for (size_t i = 0; i < least<size_t>(d, 128); i += 64) __builtin_prefetch(row_at(r) + i);
    size_t first = 0;
    for (; first + kRows + kAhead <= n; first += kRows)
        write(first, [&](size_t i) { return products(row_at(i), row_at(i + kAhead)); });
    for (; first < n; first += kRows)
        write(first, [&](size_t i) {
            return products(row_at(least(i, n - 1)), row_at(least(i + kAhead, n - 1)));
        });
}

void byte_row_products(const uint8_t* rows, size_t d, const int32_t* which, size_t n,
                       const ShortVector& y, float* out) {
    (d == 2 * kByteRowUnit ? byte_rows<2> : byte_rows<0>)(rows, d, which, n, y, out);
}

}  // namespace
}  // namespace vlq
