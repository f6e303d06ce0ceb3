// The loops that are compiled once for each instruction set.
//
// Each of portable.cpp, neon.cpp, avx2.cpp, avx512.cpp and avx512_vbmi.cpp defines a few
// primitives, then includes all.h, which writes the loops in terms of them. Those files use no
// inline function or template from elsewhere, or the linker could give its AVX-512 copy to
// everyone.
#pragma once

#include <cstddef>
#include <cstdint>

#include "core/kernels/block.h"

namespace vlq {

// The floats in the widest register. "Padded" arrays have a multiple of this many entries.
constexpr size_t kPanel = 16;

// See Panels::multiply.
struct Product {
    size_t panels, d, n;
    const float* x;
    size_t x_stride;
    float* out;
    size_t out_stride;
};

// See RoundedPanels. A panel has, for each pair of dimensions, that pair of each of its rows.
struct ShortProduct {
    const int16_t* values;
    const float* units;
    size_t panels, pairs, n;
    const int16_t* x;
    const float* x_units;
    float* out;
    size_t out_stride;
};

// A vector in signed bytes, each of which stands for so many units.
struct ByteVector {
    uint8_t* bytes;             // padded
    float unit, total, square;  // with the sum of the bytes, and the vector's squared length
};

// A vector in 16-bit integers, for its products with rows of bytes. Both are padded with zeros to a
// multiple of kByteRowUnit. In each such run, it has the even dimensions and then the odd ones.
constexpr size_t kByteRowUnit = 64;
struct ShortVector {
    int16_t* values;
    int32_t total;
    float unit;
};

// One group of CellGroups, of centre g. A panel holds three floats for each of its kPanel cells,
// row by row, and then four bytes a cell for every eight dimensions. Byte b has the level of
// dimension b in its low half, and that of b + 4 in its high one. A level stands for
// step * (level - 7.5), and all of them for an offset o, which is nearly c - g.
struct CodedCells {
    enum Row { kNorms, kShiftedNorms, kSteps, kRows };  // |c - g|^2, that plus 2 <g, o>, the step
    static constexpr size_t panel_bytes(size_t d) { return (kRows + (d + 7) / 8) * 4 * kPanel; }

    const uint8_t* panels;
    size_t size, d;
    Row norms;    // kRows for inner product, which has none
    float score;  // of the centre
    float doubt;  // what is added to each product with an offset, in steps
};

// See SecondTables. Level i of a row is read where it lies in its first byte, so its weight must
// be divided by 2^(i * width % 8).
struct RowCodes {
    const uint8_t* widths;
    size_t rows, header_bytes;
    const float* weights;
};

// One cell's lines, as a query ranks them. See Summary.
struct CellLines {
    size_t nedge;
    const int32_t* neighbours;
    const float* edge_norms;  // null for inner product
    const void* summaries;
    const float* distances;  // from the query to every centroid that is needed, less a constant
    float distance;          // and to this cell's
    float lambda_min, lambda_step, penalty_unit;
    bool whole_lines;
    bool points;  // every summary's low is its high
};

// The search for a vector's additive code, from any of several starts: its residuals from several
// anchors. It takes the codebooks in turn, and keeps kPaths partial codes. Path p with codeword i
// competes for slot p XOR i, which scatters the good candidates over the slots. That finds most of
// the best kPaths of them without sorting. A start with the error of the one before it is left out,
// as all lines have the same anchor at a lambda of 0.
constexpr size_t kPaths = 16, kMostAdditive = 32;
constexpr float kNoPath = 1e37f;  // an error
struct PathSearch {
    static constexpr size_t kMostVectors = 8;

    size_t n, m, starts;        // at most kMostVectors, kMostAdditive and kPaths
    const float* start_errors;  // n x starts: each residual's squared length
    const float* products;      // n x starts x m x 16: <residual, codeword>
    const float* norms;         // m x 16: |codeword|^2
    // For each codebook in turn, and each codeword of the earlier ones, twice the 16 products.
    const float* pairs;
};

// A cell's residuals are its codewords times its gain, which is counted in this unit.
constexpr uint8_t kUnitGain = 64;

// A block to scan, with what its vectors share. A vector's distance is
//   base + slope * lambda byte + bias_scale * bias + gain / kUnitGain * the table's terms.
struct Block {
    const uint8_t* data;
    uint16_t size, gain;
    uint32_t region;  // the searcher's own number for it
    float base, slope, bias_scale;
    float region_score;
};

// A scan takes blocks in groups of up to kBlockGroup, and prefetches up to kBlocksAhead further on.
// So that many more blocks must follow the last, readable and of size 0.
constexpr size_t kBlockGroup = 4, kBlocksAhead = 16;

// About as many bytes as memory delivers while it answers the first request. The blocks of small
// regions are half empty.
static constexpr size_t blocks_ahead(size_t record_bytes) {
    return record_bytes <= 16 ? kBlocksAhead : record_bytes <= 128 ? 8 : kBlockGroup;
}

// A query's table in bytes: an entry stands for floor[j] + step * byte, give or take step / 2.
struct ByteTable {
    uint8_t* bytes;  // (m + 1) x ksub, in the form that the same level's scan wants
    size_t m, nbits;
    float floor;  // summed over sub-quantizers
    float step;
};

struct Kernels {
    bool converts_halves;  // in hardware

    void (*multiply)(const float* panels, const Product& product);
    void (*multiply_halves)(const uint16_t* panels, const Product& product);
    void (*multiply_shorts)(const ShortProduct& product);  // null where floats are as fast

    // For one panel of d dimensions in m parts, the products of its rows with x, part by part.
    void (*part_products)(const float* panel, size_t d, size_t m, const float* x, float* out);

    // out[i] = <y, row which[i]> of a row-major matrix.
    void (*row_products)(const float* rows, size_t d, const int32_t* which, size_t n,
                         const float* y, float* out);
    void (*half_row_products)(const uint16_t* rows, size_t d, const int32_t* which, size_t n,
                              const float* y, float* out);

    // The same for rows of bytes, less 128. Null where integers are no faster than floats.
    void (*round_to_shorts)(const float* y, size_t d, ShortVector& out);
    void (*byte_row_products)(const uint8_t* rows, size_t d, const int32_t* which, size_t n,
                              const ShortVector& y, float* out);

    // The same for |y - row|^2.
    void (*row_distances)(const float* rows, size_t d, const int32_t* which, size_t n,
                          const float* y, float* out);

    // |y - step ((1 - lambda) c + lambda s) - r|^2.
    template <class Value>
    using AnchorDistance = float (*)(const Value* c, const Value* s, float step, float lambda,
                                     const float* y, const float* r, size_t d);
    AnchorDistance<float> anchor_distance;
    AnchorDistance<uint16_t> half_anchor_distance;
    AnchorDistance<uint8_t> byte_anchor_distance;

    // values[i] = factor * values[i] + addends[i], padded; `addends` may be null.
    void (*scale_and_add)(float* values, size_t n, float factor, const float* addends);

    // For each of n padded rows of `count` products, the first i of least norms[i] - 2 products[i].
    void (*nearest)(const float* products, size_t n, size_t count, const float* norms,
                    uint32_t* out);

    // Writes the start of each vector's best path, and its m indices in a row of kMostAdditive.
    void (*search_paths)(const PathSearch& search, uint8_t* starts, uint8_t* indices);

    // Adds up n rows of d, in their order.
    void (*sum_rows)(const float* const* rows, size_t n, size_t d, float* sums);

    // Rounds y - centre, or y if `centre` is null. `scratch` holds d, padded.
    void (*round_to_bytes)(const float* y, const float* centre, size_t d, float* scratch,
                           ByteVector& out);

    // Writes padded scores.
    void (*estimate_cells)(const CodedCells& cells, const ByteVector& v, float* scores);

    // Writes nedge scores, infinite for empty regions, and nedge differences between the distance
    // to s and that to c. Up to kPanel more entries of each may be overwritten.
    void (*score_lines)(const CellLines& lines, float* scores, float* differences);

    // A limit with at least k of the padded values at or below it, and at most k + slack unless
    // some equal it. FLT_MAX if no more than k values are below infinity.
    float (*kth_limit)(const float* values, size_t n, size_t k, size_t slack);

    // minima[g] = the least of values[g], values[g + groups], ...; n and groups are padded.
    void (*fold_minima)(const float* values, size_t n, size_t groups, float* minima);

    // Writes, in order, the indices of the padded values at or below the limit, and returns how
    // many. Up to kPanel more entries may be overwritten.
    size_t (*indices_at_most)(const float* values, size_t n, float limit, uint32_t* out);

    // The same for the n blocks of a scan that have any such score.
    size_t (*blocks_at_most)(const float* scores, size_t n, float limit, uint32_t* out);

    // ranks[i] = how many of the padded values are below values[i].
    void (*count_below)(const float* values, size_t n, uint32_t* ranks);

    // Fills `table` from the m x ksub entries factor * products.
    void (*quantize_table)(const float* products, float factor, ByteTable& table);

    // Writes kBlock distances for each block, less table.floor, and infinity past its size. Up to
    // kBlockGroup more blocks' worth may be overwritten.
    void (*scan)(const Block* blocks, size_t n, const ByteTable& table, const BlockLayout& layout,
                 float* scores);

    // out[i] = the sum of the levels of codes[i] times their weights.
    void (*row_code_products)(const RowCodes& layout, const uint8_t* const* codes, size_t n,
                              float* out);
};

extern const Kernels portable_kernels, neon_kernels, avx2_kernels, avx512_kernels,
    avx512_vbmi_kernels;

const Kernels& kernels();  // those of simd_level()

}  // namespace vlq
