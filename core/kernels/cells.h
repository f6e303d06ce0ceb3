// Estimating centroids' scores from their 4-bit codes.
#pragma once

namespace vlq {
namespace {

// With v = y - g for L2, and v = y for inner product, a centroid c in the group of centre g scores
//   L2:            score(g) + |c - g|^2 - 2 <v, c - g>
//   inner product: score(g) - <v, c - g>
// v is rounded to bytes. The code's rounding moves a product by |v| step / sqrt(12) on average.
void estimate_cells(const CodedCells& cells, const float* y, float* scratch, float* scores) {
    const size_t d = cells.d, padded = (d + kPanel - 1) / kPanel * kPanel;
    float* v = scratch;
    auto* bytes = reinterpret_cast<uint8_t*>(scratch + padded);
    Floats largest{}, squares{};
    for (size_t i = 0; i < padded; i += kLanes) {
        const auto part = [&](const float* from) {
            return i + kLanes <= d ? load(from + i)
                   : i < d         ? (Floats)load_first(from + i, d - i)
                                   : Floats{};
        };
        const Floats offset = cells.centre ? part(y) - part(cells.centre) : part(y);
        store(v + i, offset);
        largest = greatest(largest, greatest(offset, -offset));
        squares += offset * offset;
    }
    const float unit = greatest(greatest_of(largest), 1e-30f) / 127, inverse = 1 / unit;
    Ints total{};
    for (size_t i = 0; i < padded; i += kLanes) {
        const Ints level = __builtin_convertvector(load(v + i) * inverse + 128.5f, Ints) - 128;
        store_bytes(bytes + i, level & 255);
        total += level;
    }

    const float factor = (cells.centre ? -2 : -1) * unit;
    const float doubt = cells.deviations * 0.2887f * __builtin_sqrtf(sum_of(squares)) * inverse;
    const float shift = doubt - 7.5f * float(sum_of(total));
    const float base = cells.score, ignored_below = cells.centre ? 0 : kInfinity;
    const uint8_t* panel = cells.panels;
    for (size_t slot = 0; slot < cells.slots; slot += kPanel, panel += CodedCells::panel_bytes(d))
        for (size_t lane = 0; lane < kPanel; lane += kLanes) {
            // Each pass over a panel fetches its share of the next.
            const size_t share = CodedCells::panel_bytes(d) * kLanes / kPanel;
            const uint8_t* next = panel + CodedCells::panel_bytes(d) + lane / kLanes * share;
            for (size_t at = 0; slot + kPanel < cells.slots && at < share; at += 64)
                __builtin_prefetch(next + at);
            const uint8_t* codes = panel + 4 * lane;
            const Floats norms = load_as<Floats>(codes),
                         steps = load_as<Floats>(codes + 4 * kPanel);
            const Ints products = nibble_products(codes + 8 * kPanel, bytes, (d + 7) / 8);
            const Floats own = norms < ignored_below ? Floats{} : norms;
            store(scores + slot + lane,
                  base + own + factor * steps * (to_floats(products) + shift));
        }
}

}  // namespace
}  // namespace vlq
