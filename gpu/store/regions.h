// The stored vectors, as vlq::Regions holds them on the CPU.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "core/store/links.h"
#include "gpu/store/arena.h"
#include "gpu/store/region_table.h"

namespace vlq::gpu {

// Vectors in host memory, on their way to or from the device.
struct Batch {
    std::vector<idx_t> cells, ids;
    std::vector<uint8_t> codes;
};

// Vectors to store.
struct NewVectors {
    size_t n;
    const idx_t* cells;
    const uint8_t* codes;
    const idx_t* ids;
    const uint16_t* biases = nullptr;  // or else the device computes them
    const uint8_t* links = nullptr;    // link_count for each
    size_t link_count = 0;
};

// A method that throws for lack of memory has changed nothing.
class DeviceRegions {
  public:
    // Slots, and positions in a query's scan, are numbered in 32 bits, with room for free slots.
    static constexpr size_t kMostVectors = 3'000'000'000;

    static void check_total(size_t vectors);  // throws if it is more than that

    explicit DeviceRegions(Context& context);

    size_t size() const { return size_; }
    size_t cell_size(size_t cell) const;
    size_t device_bytes() const;  // of the slots
    size_t host_bytes() const;
    idx_t id(size_t cell, size_t slot) const {
        return context_.ids == Ids::nowhere ? pair(cell, slot)
                                            : arenas_[cell / cells_per_arena_].host.ids[slot];
    }
    idx_t pair(size_t cell, size_t slot) const;  // cell << 32 | position, as Regions numbers it

    // Brings the device's table of regions up to date.
    StorageView view();
    RegionTable& table() { return table_; }

    // Makes room for this many more vectors in each region.
    void reserve(const std::vector<uint32_t>& counts);

    // Sets slots aside for this many vectors in all, wherever they may fall.
    void reserve(size_t total);
    void shrink_to_fit();

    // As Regions::add: without ids they count up from first_id, and the room for links grows.
    void add(NewVectors vectors, idx_t first_id);

    size_t link_count() const { return link_count_; }
    void read_links(const std::vector<Place>& places, uint8_t* links) const;

    // Appends positions [begin, end) of the cell to `places`, and all but their codes' contents to
    // `batch`. gather() then fills those in.
    void list(size_t cell, size_t begin, size_t end, Batch& batch,
              std::vector<Place>& places) const;
    void gather(const std::vector<Place>& places, Batch& batch);

    // As Regions::remove.
    size_t remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                  const std::vector<size_t>* only_cells);

    void clear();

  private:
    class Incoming;

    Arena& arena(size_t cell) { return arenas_[cell / cells_per_arena_]; }
    const Arena::Run* runs(size_t cell) const {
        return &arenas_[cell / cells_per_arena_].runs[cell % cells_per_arena_ * nedge_];
    }
    Arena::Run* runs(size_t cell) { return &arena(cell).runs[cell % cells_per_arena_ * nedge_]; }
    StorageView storage() const;
    void write(const std::vector<Place>& places, const NewVectors& vectors);
    void resize(size_t arena, size_t slots);

    Context& context_;
    const size_t nedge_, code_size_, cells_per_arena_;
    DeviceArray<ArenaView> arena_views_;
    std::vector<Arena> arenas_;
    RegionTable table_;
    size_t size_ = 0, link_count_ = 0;
};

}  // namespace vlq::gpu
