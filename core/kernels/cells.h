// Estimating centroids' scores from their 4-bit codes.
#pragma once

namespace vlq {
namespace {

void round_to_bytes(const float* y, const float* centre, size_t d, float* v, ByteVector& out) {
    const size_t padded = (d + kPanel - 1) / kPanel * kPanel;
    Floats largest{}, squares{};
    for (size_t i = 0; i < padded; i += kLanes) {
        const auto part = [&](const float* from) {
            return i + kLanes <= d ? load(from + i)
                   : i < d         ? (Floats)load_first(from + i, d - i)
                                   : Floats{};
        };
        const Floats offset = centre ? part(y) - part(centre) : part(y);
        store(v + i, offset);
        largest = greatest(largest, greatest(offset, -offset));
        squares += offset * offset;
    }
    const float unit = greatest(greatest_of(largest), 1e-30f) / 127, inverse = 1 / unit;
    uint8_t* bytes = out.bytes;
    Ints total{};
    for (size_t i = 0; i < padded; i += kLanes) {
        const Ints level = __builtin_convertvector(load(v + i) * inverse + 128.5f, Ints) - 128;
        store_bytes(bytes + i, level & 255);
        total += level;
    }
    out = {bytes, unit, float(sum_of(total)), sum_of(squares)};
}

// A centroid c scores about
//   L2, with v = y - g:        score(g) + |c - g|^2 - 2 <v, o>
//   L2, with v = y:            score(g) + |c - g|^2 + 2 <g, o> - 2 <v, o>
//   inner product, with v = y: score(g) - <v, o>
void estimate_cells(const CodedCells& cells, const ByteVector& v, float* scores) {
    constexpr size_t kRow = 4 * kPanel;
    const size_t d = cells.d, size = cells.size, bytes = CodedCells::panel_bytes(d);
    const bool l2 = cells.norms != CodedCells::kRows;
    const size_t norm_row = l2 ? cells.norms * kRow : 0;
    const float factor = l2 ? -2 : -1, unit = v.unit, shift = cells.doubt - 7.5f * v.total * unit;
    const float base = cells.score, ignored_below = l2 ? -kInfinity : kInfinity;
    const uint8_t *panels = cells.panels, *levels = v.bytes;
    size_t slot = 0;
    for (; slot < size; slot += kLanes) {
        const uint8_t* panel = panels + slot / kPanel * bytes;
        // Each pass over a panel fetches its share of the next.
        const size_t share = bytes * kLanes / kPanel, lane = slot % kPanel;
        const uint8_t* next = panel + bytes + lane / kLanes * share;
        for (size_t at = 0; slot - lane + kPanel < size && at < share; at += 64)
            __builtin_prefetch(next + at);
        const uint8_t* codes = panel + 4 * lane;
        const Floats norms = load_as<Floats>(codes + norm_row),
                     steps = load_as<Floats>(codes + CodedCells::kSteps * kRow);
        const Ints products =
            nibble_products(codes + CodedCells::kRows * kRow, levels, (d + 7) / 8);
        const Floats own = norms < ignored_below ? Floats{} : norms;
        store(scores + slot, base + own + factor * steps * (unit * to_floats(products) + shift));
    }
    for (; slot % kPanel; slot += kLanes) store(scores + slot, splat(kInfinity));
}

}  // namespace
}  // namespace vlq
