// Any processor: 128-bit vectors where the compiler has them, and scalar lookups.
#define FAISS_VLQ_LANES 4
#include "core/kernels/lanes.h"

namespace vlq {
namespace {

constexpr bool kConvertsHalves = false;
constexpr size_t kTileVectors = 3, kTilePanels = 1;  // a matrix product's sums, in registers

// Widening loads, and a narrowing store.
inline Ints load_bytes(const uint8_t* from) { return Ints{from[0], from[1], from[2], from[3]}; }

inline Ints load_words(const void* from) {
    using Words = uint16_t __attribute__((vector_size(2 * kLanes)));
    return __builtin_convertvector(load_as<Words>(from), Ints);
}

// For finite values. A subnormal is made normal by adding 2^-14, which is then taken off.
inline Floats load_halves(const void* from) {
    const Ints half = load_words(from), magnitude = ((half & 0x7fff) << 13) + (112 << 23);
    const Floats value =
        (half & 0x7c00) != 0 ? (Floats)magnitude : (Floats)(magnitude + (1 << 23)) - 0x1p-14f;
    return half > 0x7fff ? -value : value;
}

inline void store_bytes(uint8_t* to, Ints value) {
    for (size_t lane = 0; lane < kLanes; ++lane) to[lane] = uint8_t(value[lane]);
}

// Reads just `count` lanes; the others are 0.
inline Ints load_first(const void* from, size_t count) {
    Ints value{};
    std::memcpy(&value, from, 4 * count);
    return value;
}

inline Floats gather(const float* from, const int32_t* at) {
    return Floats{from[at[0]], from[at[1]], from[at[2]], from[at[3]]};
}

inline bool any_at_most(Floats a, Floats b) { return sum_of(a <= b) != 0; }

// Adds one in each lane where a <= b.
inline Ints count_if(Ints count, Floats a, Floats b) { return count - (a <= b); }

// Appends first + lane for each lane where a <= b, and returns the new end.
inline uint32_t* append_lanes(uint32_t* end, uint32_t first, Floats a, Floats b) {
    for (uint32_t lane = 0; lane < kLanes; ++lane) {
        *end = first + lane;
        end += a[lane] <= b[lane];
    }
    return end;
}

// The products of kLanes cells' 4-bit levels with 8 * steps signed bytes. See CodedCells.
inline Ints nibble_products(const uint8_t* codes, const uint8_t* y, size_t steps) {
    Floats sums{};  // of whole numbers, as SSE2 has no 32-bit multiply
    for (size_t step = 0; step < steps; ++step, codes += 4 * kPanel, y += 8)
#pragma GCC unroll 8
        for (int i = 0; i < 8; ++i)
            sums +=
                float(int8_t(y[i])) * to_floats(load_as<Ints>(codes) >> (i % 4 * 8 + (i & 4)) & 15);
    return __builtin_convertvector(sums, Ints);
}

// One byte for each vector of kGroup blocks.
constexpr size_t kGroup = 1;
struct Bytes {
    uint8_t lanes[kBlock];
};

inline Bytes load_columns(const uint8_t* const* columns) { return load_as<Bytes>(columns[0]); }

// Rearranges a table of 256 entries for lookup256.
inline void prepare_lookup256(uint8_t*) {}

inline Bytes lookup256(const uint8_t* table, Bytes codes) {
    for (uint8_t& code : codes.lanes) code = table[code];
    return codes;
}

// The sum of the entries for a code's two halves, in two tables of 16.
inline Bytes lookup16x2(const uint8_t* tables, Bytes codes) {
    for (uint8_t& code : codes.lanes) code = uint8_t(tables[code & 15] + tables[16 + (code >> 4)]);
    return codes;
}

struct Sums {
    uint16_t lanes[kBlock];

    void add(const Bytes& entries) {
        for (size_t lane = 0; lane < kBlock; ++lane) lanes[lane] += entries.lanes[lane];
    }
    void write(uint16_t* to) const { std::memcpy(to, lanes, sizeof lanes); }
};

}  // namespace
}  // namespace vlq

#include "core/kernels/all.h"

const vlq::Kernels vlq::portable_kernels = vlq::kAll;
