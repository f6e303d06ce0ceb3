// Adding and removing. Vectors are encoded before the lock is taken, so searches go on meanwhile,
// and a call that fails or is interrupted has stored nothing.
#include <cstdio>
#include <numeric>
#include <set>
#include <stdexcept>
#include <string_view>
#include <tuple>
#include <unordered_set>

#include "core/encode/encode.h"
#include "index/call.h"
#include "index/vlq_index.h"

namespace vlq {

using std::to_string;

void VlqIndex::check_new_ids(size_t n, const idx_t* ids) const {
    const Reading reading(lock());
    check_writable();
    const bool renumber = settings().renumber_ids;
    if (!ids || (!renumber && map_.type() != DirectMap::Type::array)) return;
    const idx_t first_id = idx_t(size());
    for (size_t i = 0; i < n; ++i)
        if (ids[i] != first_id + idx_t(i))
            throw std::invalid_argument(
                "cannot add id " + to_string(ids[i]) + ": ids are sequential " +
                (renumber ? "under renumber_ids; use add, or add through an IndexIDMap"
                          : "with an array direct map; use faiss.DirectMap.Hashtable"));
}

void VlqIndex::store(const Model& model, const Entries& entries, const idx_t* ids) {
    const size_t n = entries.cells.size();
    if (n == 0) return;
    const Writing writing(lock());
    Storage& stored = writable_storage();
    if (stored.model.get() != &model)
        throw std::runtime_error("the index was trained again during add; nothing was added");
    check_new_ids(n, ids);
    if (Transaction* const transaction = current_call.transaction) {
        transaction->on_failure([this] {
            const Writing undoing(lock());
            base().ntotal() = idx_t(size());
        });
        const auto kept = std::make_shared<Entries>(entries);
        kept->ids.assign(ids, ids ? ids + n : ids);
        transaction->on_commit(
            [this, model = stored.model, kept] {
                const Writing storing(lock());
                if (kept->ids.empty()) {
                    kept->ids.resize(kept->cells.size());
                    std::iota(kept->ids.begin(), kept->ids.end(), idx_t(size()));
                }
                store(*model, *kept, kept->ids.data());
            },
            [this, kept] { take_back(*kept); });
        base().ntotal() += idx_t(n);  // from which the wrappers take theirs
        return;
    }
    const idx_t first_id = idx_t(stored.size());
    if (entries.link_count)
        stored.add_linked(entries);  // they are another index's, so `ids` are their own
    else
        stored.add(n, entries.cells.data(), entries.codes.data(), ids, first_id);
    map_.note_added(n, entries.cells.data(), ids, first_id);
    note_change();
}

// Undoes store(). Older vectors may have the same ids: they go too, and are then put back.
void VlqIndex::take_back(const Entries& added) {
    const Writing writing(lock());
    Storage& stored = writable_storage();
    const auto key = [size = shape.code_size()](const Entries& entries, size_t row) {
        const auto* const code = reinterpret_cast<const char*>(&entries.codes[row * size]);
        return std::tuple(entries.cells[row], entries.ids[row], std::string_view(code, size));
    };
    std::multiset<decltype(key(added, 0))> unmatched;
    for (size_t row = 0; row < added.ids.size(); ++row) unmatched.insert(key(added, row));
    const std::unordered_set<idx_t> ids(added.ids.begin(), added.ids.end());
    const std::set<size_t> distinct_cells(added.cells.begin(), added.cells.end());
    const std::vector<size_t> cells(distinct_cells.begin(), distinct_cells.end());

    Entries older;
    for (const size_t cell : cells) {
        Entries all;
        all.append(stored, cell, 0, stored.cell_size(cell));
        for (size_t row = 0; row < all.ids.size(); ++row) {
            if (ids.count(all.ids[row]) == 0) continue;
            if (const auto match = unmatched.find(key(all, row)); match != unmatched.end())
                unmatched.erase(match);
            else
                older.append_row(all, row);
        }
    }
    stored.remove([&](idx_t id) { return ids.count(id) != 0; }, false, &cells);
    older.add_to(stored);
    map_.unbuild(map_.type());
    note_change();
}

void VlqIndex::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    add_core(n, x, ids, nullptr, nullptr);
}

void VlqIndex::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells, void*) {
    const auto stored = unlocked_storage();
    check_new_ids(checked_count(n), ids);
    store(*stored->model, encode(*stored, n, x, cells), ids);
}

void VlqIndex::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    const auto stored = unlocked_storage();
    const Entries entries = split_sa_codes(n, codes);
    check_codes(*stored->model, entries.cells.size(), entries.cells.data(), entries.codes.data());
    store(*stored->model, entries, ids);
}

void VlqIndex::update_vectors(int n, const idx_t* ids, const float* x) {
    const auto encoder = unlocked_storage();
    Entries fresh = encode(*encoder, n, x, nullptr);
    fresh.ids.assign(ids, ids + n);
    std::unordered_set<idx_t> seen;
    for (const idx_t id : fresh.ids)
        if (!seen.insert(id).second)
            throw std::invalid_argument("id " + to_string(id) + " is given twice");

    build_direct_map();
    const Writing writing(lock());
    Storage& stored = writable_storage();
    if (&stored != encoder.get())
        throw std::runtime_error("the index was trained again during update_vectors");
    const Entries old = gather(n, ids, 0);
    remove_listed(fresh.ids, false);
    try {
        fresh.add_to(stored);
    } catch (...) {
        map_.unbuild(map_.type());
        old.add_to(stored);
        note_change();
        throw;
    }
    map_.note_added(n, fresh.cells.data(), ids, 0);
    note_change();
}

size_t VlqIndex::remove_listed(const std::vector<idx_t>& ids, bool renumber) {
    Storage& stored = writable_storage();
    const std::unordered_set<idx_t> doomed(ids.begin(), ids.end());
    // A map that is short of entries has lost those of repeated ids.
    const bool knows_cells = !renumber && map_.is_usable() && map_.size() == stored.size();
    std::unordered_set<size_t> found;
    if (knows_cells) {
        for (const idx_t id : ids)
            if (const auto cell = map_.cell_of(id)) found.insert(*cell);
    }
    const std::vector<size_t> cells(found.begin(), found.end());

    const size_t removed = stored.remove([&](idx_t id) { return doomed.count(id) != 0; }, renumber,
                                         knows_cells ? &cells : nullptr);
    if (knows_cells)
        map_.note_removed(ids);
    else if (removed)
        map_.unbuild(map_.type());
    if (removed) note_change();
    return removed;
}

size_t VlqIndex::remove_ids(abi::IDSelector selector) {
    const Writing writing(lock());
    if (!contents_->storage) return 0;
    const bool renumber = settings().renumber_ids || current_call.renumbers;
    if (!renumber && map_.type() == DirectMap::Type::array)
        throw std::runtime_error(
            "remove_ids is not supported with an array direct map, whose ids must stay sequential; "
            "use faiss.DirectMap.Hashtable, or set renumber_ids");
    if (const auto ids = selector.listed_ids()) return remove_listed(*ids, renumber);

    const size_t removed = writable_storage().remove(
        [selector](idx_t id) { return selector.is_member(id); }, renumber, nullptr);
    if (removed) {
        map_.unbuild(map_.type());
        note_change();
    }
    return removed;
}

void VlqIndex::make_links(size_t count, bool verbose) {
    size_t tenths_reported = 0;
    const auto report = [&](size_t done, size_t total) {
        if (!verbose || total == 0 || 10 * done / total <= tenths_reported) return;
        tenths_reported = 10 * done / total;
        std::fprintf(stderr, "linked %zu of %zu vectors\n", done, total);
    };
    const Writing writing(lock());
    writable_storage().make_links(count, abi::check_interrupt, report);
}

void VlqIndex::reset() {
    const Writing writing(lock());
    if (!contents_->storage) return;
    writable_storage().clear();
    map_.build(map_.type(), nullptr);
    note_change();
}

}  // namespace vlq
