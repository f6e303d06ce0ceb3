// The selectors that a scan can apply by itself.
#pragma once

#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

struct FilterView {
    enum class Kind { none, range, bitmap, set };
    static constexpr unsigned long long kVacant = ~0ull;

    Kind kind;
    bool inverted;
    bool has_vacant;  // the set holds the id -1, which marks a free place in its table
    idx_t begin, end;
    size_t size;  // of the bitmap in bytes, or of the table, which is a power of two
    uint8_t* bitmap;
    unsigned long long* table;  // with linear probing, and at most half full

    __device__ size_t home(unsigned long long id) const {
        return id * 0x9e3779b97f4a7c15ull >> 32 & (size - 1);
    }

    __device__ bool lists(idx_t id) const {
        const unsigned long long bits = id;
        if (kind == Kind::range) return begin <= id && id < end;
        if (kind == Kind::bitmap) return bits / 8 < size && (bitmap[bits / 8] >> bits % 8 & 1);
        if (bits == kVacant) return has_vacant;
        size_t place = home(bits);
        while (table[place] != bits && table[place] != kVacant) place = (place + 1) & (size - 1);
        return table[place] == bits;
    }

    __device__ bool accepts(const ArenaView& arena, uint32_t slot) const {
        return kind == Kind::none || lists(arena.id(slot)) != inverted;
    }
};

void build_set(Stream& stream, const FilterView& filter, size_t n, const idx_t* ids);

}  // namespace vlq::gpu
