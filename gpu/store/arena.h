// The slots of a range of regions.
#pragma once

#include <vector>

#include "gpu/context.h"
#include "gpu/kernels/store.h"

namespace vlq::gpu {

// What the host keeps for each slot.
struct HostColumns {
    HostColumns() = default;
    HostColumns(const Context& context, size_t slots, size_t link_bytes);

    void copy(const HostColumns& from, const Move& move);

    std::vector<idx_t> ids;  // empty if they are kept nowhere
    size_t link_bytes = 0;
    std::vector<uint8_t> links;  // which no search on the device follows
};

// A region is one run of slots. One that outgrows its run moves to the free slots at the end of
// the arena, and when those run out the arena is packed into a larger one. Each step leaves room in
// proportion to what it moved, so adding takes amortised constant time.
//
// A method that throws has changed nothing.
class Arena {
  public:
    struct Run {
        uint32_t start = 0, size = 0, capacity = 0;
        uint32_t incoming = 0;  // vectors about to be added
    };

    // `on_device` is where the device keeps this arena's view.
    Arena(Context& context, size_t regions, ArenaView* on_device)
        : runs(regions), context_(context), on_device_(on_device) {}

    // Makes room for the incoming vectors of these regions, and returns whether all have moved.
    bool make_room(const std::vector<uint32_t>& regions);

    // Packs the regions into this many slots, or into as few as they need if that is more.
    void resize(size_t slots);

    void widen_links(size_t bytes);  // to at least this many for each slot
    void widen_ids();                // so that the device can hold any
    void upload_ids();               // after they have changed in place
    void clear();

    size_t slots() const { return columns_.slots; }
    size_t device_bytes() const;

    std::vector<Run> runs;
    HostColumns host;

  private:
    struct Columns {
        Columns() = default;
        Columns(const Context& context, size_t slots, bool wide_ids);

        ArenaView view() const {
            return {blocks.get(), low_ids.get(), high_ids.get(), second_codes.get()};
        }

        size_t slots = 0;
        DeviceArray<uint8_t> blocks;
        DeviceArray<uint32_t> low_ids, high_ids;
        DeviceArray<uint8_t> second_codes;
    };

    void relocate(const std::vector<uint32_t>& regions);
    void repack(bool room_to_grow, size_t least_slots);
    void move(const ArenaView& to, const std::vector<Move>& moves, HostColumns& to_host);

    Context& context_;
    ArenaView* on_device_;
    Columns columns_;
    size_t used_ = 0;  // the first free slot
};

}  // namespace vlq::gpu
