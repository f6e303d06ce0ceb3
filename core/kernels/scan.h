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
template <size_t Bits, size_t FirstColumn>
inline void sum_entries(const Block* blocks, const Block* later, const uint8_t* table,
                        size_t pq_bytes, size_t record, uint16_t* sums) {
    const uint8_t* columns[kGroup];
    size_t strides[kGroup];
    for (size_t b = 0; b < kGroup; ++b) {
        strides[b] = blocks[b].size;
        columns[b] = blocks[b].data + FirstColumn * strides[b];
    }
    Sums total{};
    const auto add_column = [&] {
        const Bytes codes = load_columns(columns);
        for (size_t b = 0; b < kGroup; ++b) columns[b] += strides[b];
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

// The biases of compact words, in units of 2^14. See core/model/compact.h.
inline Floats compact_biases(Ints words) {
    typedef uint32_t Bits __attribute__((vector_size(4 * kLanes)));
    const Ints spread = (Ints)((Bits)words << 16) >> 4;
    return (Floats)((spread & int32_t(0x87ff8000)) | 112 << 23);
}

// Only compact records come with gains.
template <size_t Bits, Record Kind>
void scan_blocks(const Block* blocks, size_t n, const ByteTable& table, const BlockLayout& layout,
                 float* scores) {
    constexpr bool kCompact = Kind == Record::compact;
    constexpr size_t kFirstColumn = kCompact ? 0 : 1;
    const size_t pq_bytes = layout.pq_bytes, record = layout.record_bytes;
    const uint8_t* bytes = table.bytes;
    const float table_step = table.step, floor = table.floor;
    const size_t ahead = blocks_ahead(record);
    for (const Block* end = blocks + n; blocks < end; blocks += kGroup) {
        alignas(64) uint16_t sums[kGroup * kBlock];
        sum_entries<Bits, kFirstColumn>(blocks, blocks + ahead, bytes, pq_bytes, record, sums);
#pragma GCC unroll 4
        for (size_t b = 0; b < kGroup; ++b, scores += kBlock) {
            Block block = blocks[b];
            float step = table_step;
            if (kCompact) {
                const float gain = float(block.gain) * (1.f / kUnitGain);
                step *= gain;
                block.base += (gain - 1) * floor;
                block.slope *= 32;
                block.bias_scale *= 0x1p14f;
            }
            const uint8_t* words = block.data + (kFirstColumn + pq_bytes) * block.size;
#pragma GCC unroll 4
            for (size_t lane = 0; lane < kBlock; lane += kLanes) {
                const Ints own = kCompact ? load_words(words + 2 * lane) : Ints{};
                const Ints lambdas = kCompact ? own & 7 : load_bytes(block.data + lane);
                Floats score = block.base + block.slope * to_floats(lambdas);
                if (kCompact) score += block.bias_scale * compact_biases(own);
                if (Kind == Record::lambda_and_bias)
                    score += block.bias_scale * load_halves(words + 2 * lane);
                score += step * to_floats(load_words(sums + b * kBlock + lane));
                const auto filled = lane_numbers() + int32_t(lane) < int32_t(block.size);
                store(scores + lane, filled ? score : splat(kInfinity));
            }
        }
    }
}

void scan(const Block* blocks, size_t n, const ByteTable& table, const BlockLayout& layout,
          float* scores) {
    static_assert(kBlockGroup % kGroup == 0);
    const bool eight = table.nbits == 8;
    auto chosen = scan_blocks<4, Record::compact>;
    if (layout.record == Record::lambda)
        chosen = eight ? scan_blocks<8, Record::lambda> : scan_blocks<4, Record::lambda>;
    if (layout.record == Record::lambda_and_bias)
        chosen = eight ? scan_blocks<8, Record::lambda_and_bias>
                       : scan_blocks<4, Record::lambda_and_bias>;
    chosen(blocks, n, table, layout, scores);
}

}  // namespace
}  // namespace vlq
