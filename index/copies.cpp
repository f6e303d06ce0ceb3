// Moving and copying vectors between indexes.
#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "index/vlq_index.h"

namespace vlq {
namespace {

using std::to_string;

// Gives each entry, and each region that it links to, the new number of its cell.
void renumber_cells(const Shape& shape, const std::vector<int32_t>& new_number, Entries& entries) {
    for (idx_t& cell : entries.cells) cell = new_number[cell];
    const size_t width = link_width(shape);
    for (size_t at = 0; at < entries.links.size(); at += width) {
        const size_t region = load_link(&entries.links[at], width);
        if (region >= link_limit(shape)) continue;
        const size_t cell = size_t(new_number[region / shape.nedge]);
        store_link(&entries.links[at], width, cell * shape.nedge + region % shape.nedge);
    }
}

// Copies all vectors without holding a second copy of everything. `new_number` may be empty.
void copy_cells(const Storage& from, Storage& to, const std::vector<int32_t>& new_number) {
    constexpr size_t kBatch = size_t(1) << 22;
    const Shape& shape = from.model->shape;
    Entries entries;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        entries.append(from, cell, 0, from.cell_size(cell));
        if (entries.ids.size() < kBatch && cell + 1 < shape.nlist) continue;
        if (!new_number.empty()) renumber_cells(shape, new_number, entries);
        entries.add_to(to);
        entries = {};
    }
}

// InvertedLists::subset_type_t.
enum Subset { kIdRange, kIdModulo, kElementRange, kCellFraction, kCellRange };

Entries subset(const Storage& from, int type, idx_t a1, idx_t a2) {
    const size_t total = from.size();
    bool exists = type >= kIdRange && type <= kCellRange;
    if (type == kIdModulo || type == kCellFraction) exists = 0 <= a2 && a2 < a1;
    if (type == kElementRange) exists = 0 <= a1 && a1 <= a2 && size_t(a2) <= total;
    if (!exists)
        throw std::invalid_argument("there is no subset of type " + to_string(type) +
                                    " with a1=" + to_string(a1) + " and a2=" + to_string(a2));
    const auto share = [](size_t n, size_t part, size_t whole) {
        return size_t(__uint128_t(n) * part / whole);
    };
    // Dealing out ranks with this stride gives an element range its share of every cell.
    size_t stride = size_t(0.618 * double(total));
    while (std::gcd(stride, total) != 1) ++stride;

    Entries chosen;
    for (size_t cell = 0, before = 0; before < total; before += from.cell_size(cell++)) {
        const size_t size = from.cell_size(cell);
        size_t begin = 0, end = size;
        if (type == kCellRange && (idx_t(cell) < a1 || idx_t(cell) >= a2)) continue;
        if (type == kCellFraction) {
            begin = share(size, a2, a1);
            end = share(size, a2 + 1, a1);
        }
        Entries all;
        all.append(from, cell, begin, end);
        for (size_t i = 0; i < all.ids.size(); ++i) {
            const idx_t id = all.ids[i];
            if (type == kIdRange && (id < a1 || id >= a2)) continue;
            if (type == kIdModulo && id % a1 != a2) continue;
            if (type == kElementRange) {
                const idx_t rank = idx_t(__uint128_t(before + i) * stride % total);
                if (rank < a1 || rank >= a2) continue;
            }
            chosen.append_row(all, i);
        }
    }
    return chosen;
}

bool ids_count_from_zero(const Storage& storage) {
    for (size_t cell = 0; cell < storage.model->shape.nlist; ++cell)
        for (const idx_t id : storage.ids(cell))
            if (size_t(id) >= storage.size()) return false;
    return true;
}

void check_same_model(const Storage& ours, const Storage& theirs) {
    if (!SharedModel(ours.model).equals(SharedModel(theirs.model)))
        throw std::invalid_argument(
            "the indexes were trained differently, so the codes of one mean nothing to the other; "
            "train one index, and fill copies of it (faiss.clone_index)");
}

}  // namespace

VlqIndex& VlqIndex::partner(abi::Index other) const {
    VlqIndex* const index = find(other.object);
    if (!index) throw std::invalid_argument("the other index is not a VLQ index");
    return *index;
}

void VlqIndex::check_compatible_for_merge(abi::Index other) const {
    check_same_model(*unlocked_storage(), *partner(other).unlocked_storage());
}

void VlqIndex::merge_from(abi::Index other_index, idx_t add_id) {
    VlqIndex& other = partner(other_index);
    if (&other == this) throw std::invalid_argument("an index cannot be merged into itself");
    Writing ours(lock(), std::defer_lock), theirs(other.lock(), std::defer_lock);
    lock_both(ours, theirs);
    Storage &to = writable_storage(), &from = other.writable_storage();
    check_same_model(to, from);

    const bool renumber = settings().renumber_ids;
    if (renumber && add_id == 0) add_id = idx_t(to.size());
    if (renumber || map_.type() == DirectMap::Type::array) {
        if (size_t(add_id) != to.size() || !ids_count_from_zero(from))
            throw std::invalid_argument(
                "ids must stay sequential under renumber_ids or an array direct map; merge an "
                "index whose ids count from 0, with add_id=" +
                to_string(to.size()));
    }
    to.merge_from(from, add_id);
    for (VlqIndex* index : {this, &other}) {
        index->map_.unbuild(index->map_.type());
        index->note_change();
    }
}

void VlqIndex::copy_subset_to(abi::Index other_index, int subset_type, idx_t a1, idx_t a2) const {
    VlqIndex& other = partner(other_index);
    const auto target = other.unlocked_storage();
    Reading reading(lock());
    check_same_model(storage(), *target);
    const Entries entries = subset(storage(), subset_type, a1, a2);
    reading.unlock();
    other.store(*target->model, entries, entries.ids.data());
}

std::shared_ptr<Storage> VlqIndex::copy_storage(const Storage& from) const {
    auto copy = make_storage(from.model);
    copy_cells(from, *copy, {});
    return copy;
}

void VlqIndex::copy_from(const VlqIndex& other) {
    if (&other == this) return;
    if (!(other.shape == shape))
        throw std::invalid_argument(
            "the indexes differ in d, nlist, nedge, m, nbits, metric or second code");
    Writing ours(lock(), std::defer_lock);
    Reading theirs(other.lock(), std::defer_lock);
    lock_both(ours, theirs);
    check_writable();
    contents_->storage = other.contents_->storage ? copy_storage(other.storage()) : nullptr;
    map_.unbuild(other.map_.type());
    note_change();
    statistics_ = other.statistics_;
    set_settings(other.settings());
}

void VlqIndex::permute_cells(const idx_t* order) {
    const Writing writing(lock());
    const Storage& old = writable_storage();
    std::vector<int32_t> new_number(shape.nlist, -1);
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        if (size_t(order[cell]) >= shape.nlist || new_number[order[cell]] >= 0)
            throw std::invalid_argument("the order is not a permutation of the lists");
        new_number[order[cell]] = int32_t(cell);
    }
    Tables tables = old.model->tables;
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        std::copy_n(old.model->centroid(order[cell]), shape.d, &tables.centroids[cell * shape.d]);
        if (!tables.cell_lengths.empty())
            tables.cell_lengths[cell] = old.model->tables.cell_lengths[order[cell]];
        for (size_t e = 0; e < shape.nedge; ++e)
            tables.edges[cell * shape.nedge + e] = new_number[old.model->neighbour(order[cell], e)];
    }
    auto permuted = make_storage(std::make_shared<const Model>(shape, std::move(tables)));
    copy_cells(old, *permuted, new_number);
    contents_->storage = std::move(permuted);
    map_.unbuild(map_.type());
    note_change();
}

}  // namespace vlq
