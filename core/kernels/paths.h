// Additive codes: the search for one, and its decoding. See PathSearch.
#pragma once

#include <utility>

namespace vlq {
namespace {

constexpr size_t kPanelRegisters = kPanel / kLanes;

struct Path {
    // Each is 8 times a codeword's index, which x86 scales to the address of its row for free.
    uint8_t steps[kMostAdditive];
};

struct Paths {
    Path paths[kPaths];
    float errors[kPaths];
    const float* products[kPaths];  // of each one's start
};

// The errors of each path with each codeword of codebook j, whose pairs are given.
inline void extend(const Paths& paths, size_t j, const float* norms, const float* pairs,
                   float* errors) {
    constexpr size_t kTogether = 8 / kPanelRegisters;  // paths, for eight sums under way
    for (size_t first = 0; first < kPaths; first += kTogether) {
        Floats sums[kTogether][kPanelRegisters];
#pragma GCC unroll 8
        for (size_t p = 0; p < kTogether; ++p)
#pragma GCC unroll 4
            for (size_t r = 0; r < kPanelRegisters; ++r) {
                const size_t at = j * kPanel + r * kLanes;
                sums[p][r] = paths.errors[first + p] + load(norms + at) -
                             2 * load(paths.products[first + p] + at);
            }
        const auto* steps = reinterpret_cast<const uint8_t*>(paths.paths + first);
        const float* rows = pairs;
        for (size_t i = 0; i < j; ++i, ++steps, rows += kPanel * kPanel)
#pragma GCC unroll 8
            for (size_t p = 0; p < kTogether; ++p)
#pragma GCC unroll 4
                for (size_t r = 0; r < kPanelRegisters; ++r)
                    sums[p][r] += load(rows + 2 * size_t(steps[p * sizeof(Path)]) + r * kLanes);
#pragma GCC unroll 8
        for (size_t p = 0; p < kTogether; ++p)
#pragma GCC unroll 4
            for (size_t r = 0; r < kPanelRegisters; ++r)
                store(errors + (first + p) * kPanel + r * kLanes, sums[p][r]);
    }
}

template <size_t Mask, size_t... Lane>
inline Floats exchanged(Floats values, std::index_sequence<Lane...>) {
    return Floats{values[Lane ^ Mask]...};
}

// Slot s takes the least of errors[p][s ^ p] over the paths p, with p in its four lowest bits.
template <size_t... P>
inline void keep_least(const float* errors, float* kept, std::index_sequence<P...>) {
#pragma GCC unroll 4
    for (size_t r = 0; r < kPanelRegisters; ++r) {
        Floats offers[] = {
            exchanged<P % kLanes>(load(errors + P * kPanel + (r ^ P / kLanes) * kLanes),
                                  std::make_index_sequence<kLanes>())...};
#pragma GCC unroll 16
        for (size_t p = 0; p < kPaths; ++p) offers[p] = (Floats)(((Ints)offers[p] & ~15) | int(p));
#pragma GCC unroll 4
        for (size_t half = kPaths / 2; half > 0; half /= 2)
#pragma GCC unroll 8
            for (size_t p = 0; p < half; ++p) offers[p] = least(offers[p], offers[p + half]);
        store(kept + r * kLanes, offers[0]);
    }
}

inline void take_step(const Paths& old, size_t j, const float* norms, const float* pairs,
                      Paths& next) {
    alignas(64) float errors[kPaths * kPanel];
    extend(old, j, norms, pairs, errors);
    keep_least(errors, next.errors, std::make_index_sequence<kPaths>());
#pragma GCC unroll 16
    for (size_t slot = 0; slot < kPaths; ++slot) {
        const size_t parent = bit_cast<uint32_t>(next.errors[slot]) & 15;
        next.products[slot] = old.products[parent];
        next.paths[slot] = old.paths[parent];
        next.paths[slot].steps[j] = uint8_t(8 * (slot ^ parent));
    }
}

// Vectors take each step in turn, so that its pairs stay in the L1 cache, and none waits for the
// end of its own last step.
void search_paths(const PathSearch& search, uint8_t* starts, uint8_t* indices) {
    const size_t m = search.m, entries = m * kPanel;
    alignas(64) Paths both[2][PathSearch::kMostVectors];
    for (size_t v = 0; v < search.n; ++v)
        for (size_t p = 0; p < kPaths; ++p) {
            const size_t row = v * search.starts + (p < search.starts ? p : 0);
            both[0][v].paths[p] = {};
            const float* error = search.start_errors + row;
            const bool is_new = p == 0 || (p < search.starts && error[0] != error[-1]);
            both[0][v].errors[p] = is_new ? *error : kNoPath;
            both[0][v].products[p] = search.products + row * entries;
        }
    const float* pairs = search.pairs;
    for (size_t j = 0; j < m; pairs += j * kPanel * kPanel, ++j)
        for (size_t v = 0; v < search.n; ++v)
            take_step(both[j % 2][v], j, search.norms, pairs, both[(j + 1) % 2][v]);
    for (size_t v = 0; v < search.n; ++v) {
        const Paths& last = both[m % 2][v];
        size_t best = 0;
        for (size_t p = 1; p < kPaths; ++p) best = last.errors[p] < last.errors[best] ? p : best;
        for (size_t j = 0; j < m; ++j)
            indices[v * kMostAdditive + j] = last.paths[best].steps[j] / 8;
        starts[v] =
            uint8_t(size_t(last.products[best] - search.products) / entries - v * search.starts);
    }
}

// Sums `Count` registers of each row, from dimension i on, while that many are left.
template <size_t Count>
inline size_t sum_registers(const float* const* rows, size_t n, size_t i, size_t d, float* sums) {
    for (; i + Count * kLanes <= d; i += Count * kLanes) {
        Floats totals[Count] = {};
        for (size_t row = 0; row < n; ++row)
#pragma GCC unroll 8
            for (size_t r = 0; r < Count; ++r) totals[r] += load(rows[row] + i + r * kLanes);
#pragma GCC unroll 8
        for (size_t r = 0; r < Count; ++r) store(sums + i + r * kLanes, totals[r]);
    }
    return i;
}

void sum_rows(const float* const* rows, size_t n, size_t d, float* sums) {
    size_t i = sum_registers<8>(rows, n, 0, d, sums);
    for (i = sum_registers<1>(rows, n, i, d, sums); i < d; ++i) {
        sums[i] = 0;
        for (size_t row = 0; row < n; ++row) sums[i] += rows[row][i];
    }
}

}  // namespace
}  // namespace vlq
