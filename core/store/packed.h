// A cell's vectors in the layout that scans read: blocks, region by region, then ids, and then
// the extras: each vector's second code and links.
#pragma once

#include <algorithm>
#include <vector>

#include "core/model/model.h"
#include "core/store/block_view.h"
#include "core/store/slab.h"
#include "core/store/tail.h"

namespace vlq {

// The regions' offsets are kept by the caller. See CellView.
class Packed {
  public:
    Packed() = default;
    // Points at `data`, which `owner` keeps alive.
    Packed(const uint8_t* data, size_t size, size_t id_bytes, size_t extra_bytes,
           std::shared_ptr<const void> owner)
        : data_(data),
          size_(size),
          id_bytes_(id_bytes),
          extra_bytes_(extra_bytes),
          borrowed_(true),
          owner_(std::move(owner)) {}

    const uint8_t* data() const { return data_; }
    size_t size() const { return size_; }
    size_t id_bytes() const { return id_bytes_; }
    bool is_borrowed() const { return borrowed_; }
    bool is_on_heap() const { return data_ == buffer_.data(); }
    size_t bytes(size_t record) const { return size_ * (record + id_bytes_ + extra_bytes_); }
    const uint8_t* extra(size_t record, size_t position) const {
        return data_ + size_ * (record + id_bytes_) + position * extra_bytes_;
    }
    idx_t id(size_t record, size_t position) const {
        return load_id(data_ + size_ * record + position * id_bytes_, id_bytes_);
    }

    // These three put their result in `slab` if there is one with room, and otherwise on the heap.
    Packed copy(size_t record, Slab* slab = nullptr) const;
    // With extras of another size: cut short, or filled up with no links.
    Packed resized(size_t record, size_t extra_bytes, Slab* slab) const;
    // Puts each vector of `tail` at the end of its region. Changes nothing if it throws.
    void append(const Model& model, size_t cell, const Tail& tail, uint64_t* offsets, Slab* slab);

    // These two work in place, on the heap. `scratch` holds a block twice over.
    void erase(const Model& model, const std::vector<bool>& doomed, uint64_t* offsets,
               uint8_t* scratch) noexcept;
    void renumber(size_t record, const std::vector<idx_t>& sorted_dropped_ids) noexcept;

    uint8_t* extra_address(size_t record, size_t position) {  // unless it is borrowed
        return const_cast<uint8_t*>(extra(record, position));
    }

  private:
    static constexpr uint8_t kNothing[kOverread] = {};

    static Packed allocate(size_t record, size_t size, size_t id_bytes, size_t extra_bytes,
                           Slab* slab);
    uint8_t* writable() { return const_cast<uint8_t*>(data_); }  // unless it is borrowed
    uint8_t* id_address(size_t record, size_t position) {
        return writable() + size_ * record + position * id_bytes_;
    }

    const uint8_t* data_ = kNothing;
    size_t size_ = 0, id_bytes_ = 4, extra_bytes_ = 0;
    bool borrowed_ = false;
    Buffer buffer_;
    std::shared_ptr<const void> owner_;
};

// Calls visit(block, position of its first vector) for the blocks of positions [begin, end), which
// are a region, or the rest of one from the start of a block.
template <class Byte, class Visit>
void for_each_block(const BlockLayout& layout, Byte* data, size_t begin, size_t end, Visit visit) {
    for (size_t first = begin; first < end; first += kBlock)
        visit(BlockView<Byte>{layout, data + first * layout.record_bytes,
                              std::min(kBlock, end - first)},
              first);
}

}  // namespace vlq
