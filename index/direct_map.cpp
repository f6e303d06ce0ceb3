#include "index/direct_map.h"

#include <algorithm>
#include <map>
#include <stdexcept>

namespace vlq {
namespace {

bool is_at(const Storage& storage, Place place, idx_t id) {
    if (place.position >= storage.cell_size(place.cell)) return false;
    idx_t there;
    storage.read(place.cell, place.position, place.position + 1, &there, nullptr);
    return there == id;
}

}  // namespace

size_t DirectMap::size() const { return map_.array().size() + map_.hashtable().size(); }

idx_t DirectMap::entry(idx_t id) const {
    if (type() == Type::array) return size_t(id) < map_.array().size() ? map_.array()[id] : -1;
    const auto found = map_.hashtable().find(id);
    return found == map_.hashtable().end() ? -1 : found->second;
}

std::optional<size_t> DirectMap::cell_of(idx_t id) const {
    const size_t cell = Place::of(entry(id)).cell;
    return cell < nlist_ ? std::optional(cell) : std::nullopt;
}

std::vector<std::optional<Place>> DirectMap::find(const Storage& storage,
                                                  const std::vector<idx_t>& ids) const {
    std::vector<std::optional<Place>> places(ids.size());
    std::map<size_t, std::unordered_multimap<idx_t, size_t>> moved;  // by cell, each id's rows
    for (size_t row = 0; row < ids.size(); ++row) {
        const Place hint = Place::of(entry(ids[row]));
        if (hint.cell >= nlist_) continue;
        if (is_at(storage, hint, ids[row]))
            places[row] = hint;
        else
            moved[hint.cell].emplace(ids[row], row);
    }
    for (const auto& [cell, rows] : moved) {
        const std::vector<idx_t> stored = storage.ids(cell);
        for (size_t position = 0; position < stored.size(); ++position)
            for (auto [row, end] = rows.equal_range(stored[position]); row != end; ++row)
                if (!places[row->second]) places[row->second] = Place{cell, position};
    }
    return places;
}

void DirectMap::build(Type type, const Storage* storage) {
    const size_t n = storage && type != Type::none ? storage->size() : 0;
    std::vector<idx_t> array(type == Type::array ? n : 0, -1);
    std::unordered_map<idx_t, idx_t> hashtable(type == Type::hashtable ? n : 0);
    const size_t cells_to_read = n > 0 ? nlist_ : 0;
    for (size_t cell = 0; cell < cells_to_read; ++cell) {
        size_t position = 0;
        for (const idx_t id : storage->ids(cell)) {
            if (type == Type::array && (size_t(id) >= n || array[id] >= 0))
                throw std::invalid_argument(
                    "an array direct map needs the sequential ids 0 to ntotal - 1, which id " +
                    std::to_string(id) + " breaks; use faiss.DirectMap.Hashtable");
            const idx_t pair = Place{cell, position++}.pair();
            if (type == Type::array)
                array[id] = pair;
            else
                hashtable[id] = pair;
        }
    }
    unbuild(type);
    map_.array().swap(array);
    map_.hashtable().swap(hashtable);
    unbuilt_ = false;
}

void DirectMap::unbuild(Type type) noexcept {
    map_.set_type(type);
    map_.array() = std::vector<idx_t>();
    map_.hashtable() = std::unordered_map<idx_t, idx_t>();
    moved_.clear();
    unbuilt_ = type != Type::none;
}

void DirectMap::refresh(const Storage* storage) {
    if (unbuilt_) return build(type(), storage);
    if (!storage || type() == Type::none) return;
    for (const size_t cell : moved_) {
        size_t position = 0;
        for (const idx_t id : storage->ids(cell)) {
            const idx_t pair = Place{cell, position++}.pair();
            if (type() == Type::hashtable)
                map_.hashtable()[id] = pair;
            else
                map_.array().at(id) = pair;
        }
    }
    moved_.clear();
}

void DirectMap::note_added(size_t n, const idx_t* cells, const idx_t* ids,
                           idx_t first_id) noexcept {
    if (!is_usable()) return;
    try {
        for (size_t i = 0; i < n; ++i) {
            const idx_t id = ids ? ids[i] : first_id + idx_t(i);
            if (const auto old_cell = cell_of(id)) moved_.insert(*old_cell);
            moved_.insert(cells[i]);
            const idx_t pair = Place{size_t(cells[i]), 0}.pair();
            if (type() == Type::array) {
                if (size_t(id) >= map_.array().size()) map_.array().resize(id + 1, -1);
                map_.array()[id] = pair;
            } else {
                map_.hashtable()[id] = pair;
            }
        }
    } catch (const std::bad_alloc&) {
        unbuild(type());
    }
}

void DirectMap::note_removed(const std::vector<idx_t>& ids) noexcept {
    try {
        for (const idx_t id : ids) {
            if (const auto cell = cell_of(id)) moved_.insert(*cell);
            map_.hashtable().erase(id);
        }
    } catch (const std::bad_alloc&) {
        unbuild(type());
    }
}

}  // namespace vlq
