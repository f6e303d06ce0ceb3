// Keeps an index's faiss::DirectMap, from ids to places.
#pragma once

#include <atomic>
#include <unordered_set>

#include "index/abi/objects.h"
#include "index/storage.h"

namespace vlq {

struct Place {
    size_t cell, position;

    static Place of(idx_t pair) { return {size_t(pair) >> 32, size_t(pair) & 0xffffffff}; }
    idx_t pair() const { return idx_t(cell << 32 | position); }
};

// A change to a cell moves its vectors. So an entry's cell is always right, but its position is
// only a hint until refresh(). A map may also be unbuilt: it has a type, but no entries yet.
class DirectMap {
  public:
    using Type = abi::DirectMap::Type;

    DirectMap(abi::DirectMap map, size_t nlist) : map_(map), nlist_(nlist) {}

    Type type() const { return map_.type(); }
    bool is_unbuilt() const { return unbuilt_; }
    bool is_usable() const { return type() != Type::none && !unbuilt_; }
    size_t size() const;

    std::optional<size_t> cell_of(idx_t id) const;
    // It looks through a cell only where a position is stale, and then once for all ids.
    std::vector<std::optional<Place>> find(const Storage& storage,
                                           const std::vector<idx_t>& ids) const;

    void build(Type type, const Storage* storage);  // changes nothing if it throws
    void unbuild(Type type) noexcept;
    void refresh(const Storage* storage);

    void note_added(size_t n, const idx_t* cells, const idx_t* ids, idx_t first_id) noexcept;
    void note_removed(const std::vector<idx_t>& ids) noexcept;

  private:
    idx_t entry(idx_t id) const;  // -1 for none

    const abi::DirectMap map_;
    const size_t nlist_;
    std::unordered_set<size_t> moved_;  // the cells whose positions are only hints
    std::atomic<bool> unbuilt_{false};
};

}  // namespace vlq
