// NEON, which every aarch64 processor has: one block to a register, and lookups by TBL.
#include <arm_neon.h>

#define FAISS_VLQ_LANES 4
#include "core/kernels/lanes.h"

namespace vlq {
namespace {

constexpr bool kConvertsHalves = true;
constexpr size_t kTileVectors = 6, kTilePanels = 1;  // 24 of the 32 registers

inline Ints load_bytes(const uint8_t* from) {
    const uint8x8_t bytes = vreinterpret_u8_u32(vdup_n_u32(load_as<uint32_t>(from)));
    return (Ints)vmovl_u16(vget_low_u16(vmovl_u8(bytes)));
}
inline Ints load_words(const void* from) { return (Ints)vmovl_u16(load_as<uint16x4_t>(from)); }
inline Floats load_halves(const void* from) {
    return (Floats)vcvt_f32_f16(load_as<float16x4_t>(from));
}

inline void store_bytes(uint8_t* to, Ints value) {
    const uint16x4_t words = vmovn_u32((uint32x4_t)value);
    store(to, vget_lane_u32(vreinterpret_u32_u8(vmovn_u16(vcombine_u16(words, words))), 0));
}

inline Ints load_first(const void* from, size_t count) {
    Ints value{};
    std::memcpy(&value, from, 4 * count);
    return value;
}

inline Floats gather(const float* from, const int32_t* at) {
    return Floats{from[at[0]], from[at[1]], from[at[2]], from[at[3]]};
}

inline bool any_at_most(Floats a, Floats b) { return vmaxvq_u32((uint32x4_t)(a <= b)) != 0; }

inline Ints count_if(Ints count, Floats a, Floats b) { return count - (a <= b); }

inline uint32_t* append_lanes(uint32_t* end, uint32_t first, Floats a, Floats b) {
    const unsigned mask = unsigned(vaddvq_s32((int32x4_t)((a <= b) & Ints{1, 2, 4, 8})));
    store(end, load_bytes(kSetBits.of[mask]) + int32_t(first));
    return end + (0x4332322132212110 >> 4 * mask & 7);  // the number of bits in the mask
}

inline Ints nibble_products(const uint8_t* codes, const uint8_t* y, size_t steps) {
    int32x4_t front = vdupq_n_s32(0), back = front;  // two sums for each of two cells
    for (size_t step = 0; step < steps; ++step, codes += 4 * kPanel, y += 8) {
        const uint8x16_t packed = vld1q_u8(codes);
        const int8x16_t low = vreinterpretq_s8_u8(vandq_u8(packed, vdupq_n_u8(15)));
        const int8x16_t high = vreinterpretq_s8_u8(vshrq_n_u8(packed, 4));
        const int8x16_t a = vreinterpretq_s8_s32(vdupq_n_s32(load_as<int32_t>(y)));
        const int8x16_t b = vreinterpretq_s8_s32(vdupq_n_s32(load_as<int32_t>(y + 4)));
        front = vpadalq_s16(front, vmlal_s8(vmull_s8(vget_low_s8(low), vget_low_s8(a)),
                                            vget_low_s8(high), vget_low_s8(b)));
        back = vpadalq_s16(back, vmlal_high_s8(vmull_high_s8(low, a), high, b));
    }
    return (Ints)vpaddq_s32(front, back);
}

constexpr size_t kGroup = 1;
using Bytes = uint8x16_t;

inline Bytes load_columns(const uint8_t* const* columns) { return vld1q_u8(columns[0]); }

inline void prepare_lookup256(uint8_t*) {}

// TBL indexes 64 bytes, and TBX leaves a lane as it is if its index is beyond them.
inline Bytes lookup256(const uint8_t* table, Bytes codes) {
    Bytes entries = vqtbl4q_u8(vld1q_u8_x4(table), codes);
#pragma GCC unroll 4
    for (size_t at = 64; at < 256; at += 64) {
        codes = vsubq_u8(codes, vdupq_n_u8(64));
        entries = vqtbx4q_u8(entries, vld1q_u8_x4(table + at), codes);
    }
    return entries;
}

inline Bytes lookup16x2(const uint8_t* tables, Bytes codes) {
    return vaddq_u8(vqtbl1q_u8(vld1q_u8(tables), vandq_u8(codes, vdupq_n_u8(15))),
                    vqtbl1q_u8(vld1q_u8(tables + 16), vshrq_n_u8(codes, 4)));
}

struct Sums {
    uint16x8_t front, back;

    void add(Bytes entries) {
        front = vaddw_u8(front, vget_low_u8(entries));
        back = vaddw_high_u8(back, entries);
    }
    void write(uint16_t* to) const {
        vst1q_u16(to, front);
        vst1q_u16(to + 8, back);
    }
};

}  // namespace
}  // namespace vlq

#include "core/kernels/all.h"

const vlq::Kernels vlq::neon_kernels = vlq::kAll;
