// The bias kernel: m lookups a vector, in a table of bytes that registers can index.
#pragma once

namespace vlq {
namespace {

// Writes each sub-quantizer's greatest product, and up to three more. Returns the finest step at
// which the entries for one byte of a code add up within a byte, and all of them within 16 bits.
template <size_t Bits>
inline float measure_table(const float* products, size_t m, float* tops, float& top_sum) {
    constexpr size_t kEntries = size_t(1) << Bits;
    Quad top_sums{}, range_sums{}, widest{};
    for (size_t j = 0; j < m; j += 4) {
        Floats lows[4] = {}, highs[4] = {};
#pragma GCC unroll 4
        for (size_t r = 0; r < 4; ++r) {
            if (j + r >= m) break;
            const float* row = products + (j + r) * kEntries;
            lows[r] = highs[r] = load(row);
            for (size_t i = kLanes; i < kEntries; i += kLanes) {
                lows[r] = least(lows[r], load(row + i));
                highs[r] = greatest(highs[r], load(row + i));
            }
        }
        const Quad top = reduce_four(highs, [](auto a, auto b) { return greatest(a, b); });
        const Quad range = top - reduce_four(lows, [](auto a, auto b) { return least(a, b); });
        store(tops + j, top);
        top_sums += top, range_sums += range;
        const Quad partner = Bits == 4 ? Quad{range[1], range[0], range[3], range[2]} : Quad{};
        widest = greatest(widest, range + partner);
    }
    top_sum = sum_of(top_sums);
    // Rounding may add half a step to each entry.
    const float by_byte = greatest_of(widest) / (Bits == 4 ? 253.9f : 255);
    return greatest(greatest(by_byte, sum_of(range_sums) / float(65500 - m / 2)), 1e-32f);
}

// `factor` is negative, so a sub-quantizer's greatest product is its floor.
void quantize_table(const float* products, float factor, ByteTable& table) {
    const size_t m = table.m, ksub = size_t(1) << table.nbits;
    float tops[4096], top_sum;
    const float unit = table.nbits == 4 ? measure_table<4>(products, m, tops, top_sum)
                                        : measure_table<8>(products, m, tops, top_sum);
    const float inverse = 1 / unit;
    uint8_t* bytes = table.bytes;
    for (size_t j = 0; j < m; ++j)
        for (size_t first = j * ksub; first < (j + 1) * ksub; first += kPanel)
#pragma GCC unroll 4
            for (size_t i = first; i < first + kPanel; i += kLanes) {
                const Floats level = (tops[j] - load(products + i)) * inverse + 0.5f;
                store_bytes(bytes + i, __builtin_convertvector(least(level, splat(255)), Ints));
            }
    if (table.nbits == 4)
        std::memset(table.bytes + m * ksub, 0, ksub);  // for the spare half byte of an odd m
    else
        for (size_t j = 0; j < m; ++j) prepare_lookup256(table.bytes + j * ksub);
    table.floor = factor * top_sum;
    table.step = -factor * unit;
}

// The sums of table entries for the kBlock lanes of each of kGroup blocks. Four columns are a cache
// line, so with every four it fetches a line of each of the `later` blocks: in a burst, prefetches
// would stall on the few that can be under way. Their number is the same for every block, so that
// the loop is predictable.
template <size_t Bits>
inline void sum_entries(const Block* blocks, const Block* later, const uint8_t* table,
                        size_t pq_bytes, size_t record, uint16_t* sums) {
    const uint8_t* columns[kGroup];
    size_t strides[kGroup];
    for (size_t b = 0; b < kGroup; ++b) columns[b] = blocks[b].data, strides[b] = blocks[b].size;
    Sums total{};
    const auto add_column = [&] {
        for (size_t b = 0; b < kGroup; ++b) columns[b] += strides[b];
        const Bytes codes = load_columns(columns);
        total.add(Bits == 8 ? lookup256(table, codes) : lookup16x2(table, codes));
        table += Bits == 8 ? 256 : 32;
    };
    const auto fetch = [&](size_t column) {
        for (size_t b = 0; b < kGroup; ++b)
            __builtin_prefetch(later[b].data + column * later[b].size);
    };
    size_t byte = 0;
    for (; byte + 4 <= pq_bytes; byte += 4) {
        fetch(byte);
#pragma GCC unroll 4
        for (size_t i = 0; i < 4; ++i) add_column();
    }
    for (size_t column = byte; column < record; column += 4) fetch(column);
    fetch(record);
    for (; byte < pq_bytes; ++byte) add_column();
    total.write(sums);
}

template <size_t Bits, bool HasBias>
void scan_blocks(const Block* blocks, size_t n, const ByteTable& table, float* scores) {
    const size_t pq_bytes = (table.m * Bits + 7) / 8, record = 1 + pq_bytes + 2 * HasBias;
    const uint8_t* bytes = table.bytes;
    const float step = table.step;
    const size_t ahead = blocks_ahead(record);
    for (const Block* end = blocks + n; blocks < end; blocks += kGroup) {
        alignas(64) uint16_t sums[kGroup * kBlock];
        sum_entries<Bits>(blocks, blocks + ahead, bytes, pq_bytes, record, sums);
#pragma GCC unroll 4
        for (size_t b = 0; b < kGroup; ++b, scores += kBlock) {
            const Block block = blocks[b];
            const uint8_t* biases = block.data + (1 + pq_bytes) * block.size;
#pragma GCC unroll 4
            for (size_t lane = 0; lane < kBlock; lane += kLanes) {
                Floats score = block.base + block.slope * to_floats(load_bytes(block.data + lane));
                if (HasBias) score += block.bias_scale * load_halves(biases + 2 * lane);
                score += step * to_floats(load_words(sums + b * kBlock + lane));
                const auto filled = lane_numbers() + int32_t(lane) < int32_t(block.size);
                store(scores + lane, filled ? score : splat(kInfinity));
            }
        }
    }
}

void scan(const Block* blocks, size_t n, const ByteTable& table, bool has_bias, float* scores) {
    static_assert(kBlockGroup % kGroup == 0);
    const auto eight = has_bias ? scan_blocks<8, true> : scan_blocks<8, false>;
    const auto four = has_bias ? scan_blocks<4, true> : scan_blocks<4, false>;
    (table.nbits == 8 ? eight : four)(blocks, n, table, scores);
}

}  // namespace
}  // namespace vlq
