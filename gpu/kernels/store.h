// Vectors into, between and out of the slots of arenas.
#pragma once

#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

struct Place {
    uint32_t cell, slot;
};

struct Move {
    static constexpr uint32_t kLongest = 4096;  // so that one warp never holds up the rest

    uint32_t from, to, count;
};

struct AppendTile {
    Place* places;
    uint8_t* codes;
    uint16_t* biases;  // null to have them computed
    idx_t* ids;        // null if the device keeps none
};

void append(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
            const AppendTile& tile);

// The arenas may be the same one, but no move may overlap another.
void move_slots(Stream& stream, const ModelView& model, const ArenaView& from, const ArenaView& to,
                size_t n, const Move* moves);

// The code at each place, but for its edge byte.
void gather_codes(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                  const Place* places, uint8_t* codes);

}  // namespace vlq::gpu
