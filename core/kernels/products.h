// Matrix products, and the nearest row by them.
#pragma once

namespace vlq {
namespace {

inline Floats load(const uint16_t* halves) { return load_halves(halves); }
inline Floats load(const uint8_t* bytes) { return to_floats(load_bytes(bytes) - 128); }
inline float value_of(uint8_t byte) { return float(byte - 128); }
inline float value_of(float value) { return value; }
inline float value_of(uint16_t half) { return from_half(half); }

// `Vectors` rows of x against `Width` panels, with every sum in a register. Meanwhile it fetches
// `ahead`, `step` bytes a dimension, into the L2 cache.
template <size_t Vectors, size_t Width, class Value>
inline void multiply_tile(const Value* panels, const Product& p, size_t panel, size_t row,
                          uintptr_t ahead, size_t step) {
    constexpr size_t kRegisters = Width * kPanel / kLanes;
    const size_t d = p.d, x_stride = p.x_stride, out_stride = p.out_stride;
    const float* x = p.x + row * x_stride;
    float* out = p.out + row * out_stride + panel * kPanel;
    panels += panel * d * kPanel;
    Floats sums[Vectors][kRegisters] = {};
    for (size_t i = 0; i < d; ++i, ahead += step) {
        if (Vectors > 1) __builtin_prefetch(reinterpret_cast<const void*>(ahead), 0, 2);
#pragma GCC unroll 16
        for (size_t v = 0; v < Vectors; ++v) {
            const Floats factor = splat(x[v * x_stride + i]);
#pragma GCC unroll 16
            for (size_t r = 0; r < kRegisters; ++r) {
                const size_t at = r * kLanes;
                sums[v][r] += factor * load(panels + (at / kPanel * d + i) * kPanel + at % kPanel);
            }
        }
    }
#pragma GCC unroll 16
    for (size_t v = 0; v < Vectors; ++v)
#pragma GCC unroll 16
        for (size_t r = 0; r < kRegisters; ++r)
            store(out + v * out_stride + r * kLanes, sums[v][r]);
}

// Rows [begin, end) of x, `Vectors` at a time. Panels are the outer loop, to stay in the L1 cache,
// and the tiles of one share the fetching of the next: a scan will have evicted it.
template <size_t Vectors, size_t Width, class Value>
inline size_t multiply_rows(const Value* panels, const Product& p, size_t begin) {
    const size_t tiles = (p.n - begin) / Vectors, end = begin + tiles * Vectors;
    if (tiles == 0) return end;
    const size_t step = least<size_t>(64, (Width * kPanel * sizeof(Value) + tiles - 1) / tiles);
    size_t panel = 0;
    for (; panel + Width <= p.panels; panel += Width) {
        auto ahead = reinterpret_cast<uintptr_t>(panels + (panel + Width) * p.d * kPanel);
        for (size_t row = begin; row < end; row += Vectors, ahead += step * p.d)
            multiply_tile<Vectors, Width>(panels, p, panel, row, ahead, step);
    }
    for (; panel < p.panels; ++panel)
        for (size_t row = begin; row < end; row += Vectors)
            multiply_tile<Vectors, 1>(panels, p, panel, row, reinterpret_cast<uintptr_t>(p.x), 0);
    return end;
}

constexpr size_t kLoneWidth = 8 * kLanes / kPanel;  // eight sums hide a multiply-add's latency

void multiply(const float* panels, const Product& product) {
    size_t done = multiply_rows<kTileVectors, kTilePanels>(panels, product, 0);
    if constexpr (kTileVectors > 4) done = multiply_rows<4, kTilePanels>(panels, product, done);
    multiply_rows<1, kLoneWidth>(panels, product, done);
}

void multiply_halves(const uint16_t* panels, const Product& product) {
    multiply_rows<1, kLoneWidth>(panels, product, 0);
}

inline void equal_part_products(const float* panel, size_t parts, size_t width, const float* x,
                                float* out) {
    for (size_t j = 0; j < parts; ++j, out += kPanel) {
        Floats sums[kPanel / kLanes] = {};
        for (size_t i = 0; i < width; ++i, ++x, panel += kPanel)
#pragma GCC unroll 4
            for (size_t r = 0; r < kPanel / kLanes; ++r)
                sums[r] += splat(*x) * load(panel + r * kLanes);
#pragma GCC unroll 4
        for (size_t r = 0; r < kPanel / kLanes; ++r) store(out + r * kLanes, sums[r]);
    }
}

// The first d % m parts have one dimension more than the rest. A width that the compiler knows
// saves most of a loop this short.
void part_products(const float* panel, size_t d, size_t m, const float* x, float* out) {
    if (d == 4 * m) return equal_part_products(panel, m, 4, x, out);
    if (d == 8 * m) return equal_part_products(panel, m, 8, x, out);
    const size_t wide = d % m, width = d / m, done = wide * (width + 1);
    equal_part_products(panel, wide, width + 1, x, out);
    equal_part_products(panel + done * kPanel, m - wide, width, x + done, out + wide * kPanel);
}

// Four rows at a time share the loads of y. Later rows are fetched a line at a time in between, as
// a burst of prefetches would stall on the few that can be under way.
template <class Value, bool Distances = false>
void row_products(const Value* rows, size_t d, const int32_t* which, size_t n, const float* y,
                  float* out) {
    constexpr size_t kRows = 4, kLine = 64 / sizeof(Value), kAhead = 8;
    if (n == 0) return;
    const auto term = [](auto a, auto b) { return Distances ? (a - b) * (a - b) : a * b; };
    const auto row_at = [=](size_t i) { return rows + size_t(which[least(i, n - 1)]) * d; };
    for (size_t r = 0; r < least(n, kAhead); ++r)
        for (size_t i = 0; i < least(d, 4 * kLine); i += kLine) __builtin_prefetch(row_at(r) + i);
    for (size_t first = 0; first < n; first += kRows) {
        const Value *row[kRows], *later[kRows];
#pragma GCC unroll 4
        for (size_t r = 0; r < kRows; ++r)
            row[r] = row_at(first + r), later[r] = row_at(first + r + kAhead);
        Floats sums[kRows] = {};
        const auto add = [&](size_t i) {
#pragma GCC unroll 4
            for (size_t r = 0; r < kRows; ++r) sums[r] += term(load(y + i), load(row[r] + i));
        };
        size_t i = 0;
        for (; i + kLine <= d; i += kLine) {
#pragma GCC unroll 4
            for (size_t r = 0; r < kRows; ++r) __builtin_prefetch(later[r] + i);
#pragma GCC unroll 8
            for (size_t part = 0; part < kLine; part += kLanes) add(i + part);
        }
        for (; i + kLanes <= d; i += kLanes) add(i);
        Quad totals = sums_of(sums);
        for (; i < d; ++i)
            totals += term(y[i], Quad{value_of(row[0][i]), value_of(row[1][i]), value_of(row[2][i]),
                                      value_of(row[3][i])});
        if (first + kRows <= n)
            store(out + first, totals);
        else
            for (size_t r = 0; first + r < n; ++r) out[first + r] = totals[r];
    }
}

template <class Value>
float anchor_distance(const Value* c, const Value* s, float step, float lambda, const float* y,
                      const float* r, size_t d) {
    Floats sums{};
    size_t i = 0;
    for (; i + kLanes <= d; i += kLanes) {
        const Floats own = load(c + i);
        const Floats error =
            load(y + i) - step * own - step * lambda * (load(s + i) - own) - load(r + i);
        sums += error * error;
    }
    float sum = sum_of(sums);
    for (; i < d; ++i) {
        const float own = value_of(c[i]);
        const float error = y[i] - step * own - step * lambda * (value_of(s[i]) - own) - r[i];
        sum += error * error;
    }
    return sum;
}

void scale_and_add(float* values, size_t n, float factor, const float* addends) {
    for (size_t i = 0; i < n; i += kLanes)
        store(values + i, factor * load(values + i) + (addends ? load(addends + i) : Floats{}));
}

// Each of `Chains` registers keeps its own best, as one would wait on its last comparison.
template <size_t Chains>
void nearest_in_chains(const float* products, size_t n, size_t count, const float* norms,
                       uint32_t* out) {
    for (size_t row = 0; row < n; ++row, products += count) {
        Floats best[Chains];
        Ints where[Chains] = {}, here = lane_numbers();
        for (Floats& each : best) each = splat(kInfinity);
        for (size_t i = 0; i < count; i += Chains * kLanes, here += int32_t(Chains * kLanes))
#pragma GCC unroll 4
            for (size_t c = 0; c < Chains; ++c) {
                const size_t at = i + c * kLanes;
                const Floats distance = load(norms + at) - 2 * load(products + at);
                where[c] = distance < best[c] ? here : where[c];
                best[c] = least(distance, best[c]);
            }
        Floats lowest = best[0];
        for (size_t c = 1; c < Chains; ++c) lowest = least(best[c], lowest);
        lowest = splat(least_of(lowest));
        Ints first = Ints{} + INT32_MAX;
#pragma GCC unroll 4
        for (size_t c = 0; c < Chains; ++c)
            first = best[c] == lowest ? least(where[c] + int32_t(c * kLanes), first) : first;
        out[row] = uint32_t(least_of(first));
    }
}

void nearest(const float* products, size_t n, size_t count, const float* norms, uint32_t* out) {
    const auto chained = count % (4 * kLanes) ? nearest_in_chains<1> : nearest_in_chains<4>;
    chained(products, n, count, norms, out);
}

}  // namespace
}  // namespace vlq
