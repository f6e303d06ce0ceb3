// From vectors to codes, and from codes or ids back to vectors.
#include <algorithm>
#include <stdexcept>

#include "core/encode/encode.h"
#include "index/coarse.h"
#include "index/vlq_index.h"

namespace vlq {
namespace {

[[noreturn]] void refuse_id(idx_t id) {
    throw std::invalid_argument("id " + std::to_string(id) + " is not in the index");
}

// Fills in the cell and code of each of entries.ids by looking through every cell.
// for_rows_of(id, use) calls use(row) for each entry with that id.
template <class Rows>
void scan_for(const Storage& storage, Entries& entries, Rows for_rows_of) {
    const Shape& shape = storage.model->shape;
    const size_t code_size = shape.code_size();
    std::vector<std::pair<size_t, size_t>> hits;  // position, row
    for (size_t cell = 0; cell < shape.nlist; ++cell) {
        const std::vector<idx_t> ids = storage.ids(cell);
        hits.clear();
        for (size_t i = 0; i < ids.size(); ++i)
            for_rows_of(ids[i], [&](size_t row) { hits.emplace_back(i, row); });
        if (hits.empty()) continue;
        const size_t first = hits.front().first;
        Entries span;
        span.append(storage, cell, first, hits.back().first + 1);
        for (const auto& [position, row] : hits) {
            entries.cells[row] = idx_t(cell);
            std::copy_n(&span.codes[(position - first) * code_size], code_size,
                        &entries.codes[row * code_size]);
        }
    }
}

}  // namespace

// The entries with these ids, or, without `ids`, with those that count up from first_id.
Entries VlqIndex::gather(size_t n, const idx_t* ids, idx_t first_id) const {
    const Storage& stored = storage();
    Entries entries;
    if (n == 0) return entries;
    if (!ids && n > stored.size())
        throw std::invalid_argument("cannot reconstruct " + std::to_string(n) +
                                    " vectors; ntotal is " + std::to_string(stored.size()));
    std::vector<idx_t> wanted(n);
    for (size_t row = 0; row < n; ++row) wanted[row] = ids ? ids[row] : idx_t(first_id + row);

    // Reading one vector costs about as much as passing over this many ids.
    constexpr size_t kIdsALookup = 8;
    if (map_.is_usable() && n <= std::max(shape.nlist, stored.size() / kIdsALookup)) {
        const auto places = map_.find(stored, wanted);
        for (size_t row = 0; row < n; ++row) {
            const std::optional<Place>& place = places[row];
            if (!place) refuse_id(wanted[row]);
            entries.append(stored, place->cell, place->position, place->position + 1);
        }
        return entries;
    }

    entries.cells.assign(n, -1);
    entries.codes.resize(n * shape.code_size());
    entries.ids = wanted;
    if (!ids || n == 1) {
        scan_for(stored, entries, [n, first = size_t(wanted[0])](idx_t id, auto use) {
            if (size_t(id) - first < n) use(size_t(id) - first);
        });
    } else {
        std::unordered_multimap<idx_t, size_t> rows(4 * n);
        for (size_t row = 0; row < n; ++row) rows.emplace(ids[row], row);
        scan_for(stored, entries, [&](idx_t id, auto use) {
            for (auto [row, end] = rows.equal_range(id); row != end; ++row) use(row->second);
        });
    }
    for (size_t row = 0; row < n; ++row)
        if (entries.cells[row] < 0) refuse_id(wanted[row]);
    return entries;
}

void VlqIndex::reconstruct_batch(idx_t n, const idx_t* ids, float* x) const {
    build_direct_map();
    const Reading reading(lock());
    const Entries entries = gather(checked_count(n), ids, 0);
    decode_vectors(n, entries.codes.data(), entries.cells.data(), x);
}

void VlqIndex::reconstruct_n(idx_t first_id, idx_t n, float* x) const {
    build_direct_map();
    const Reading reading(lock());
    const Entries entries = gather(checked_count(n), nullptr, first_id);
    decode_vectors(n, entries.codes.data(), entries.cells.data(), x);
}

void VlqIndex::reconstruct_from_offset(idx_t cell, idx_t position, float* x) const {
    const Reading reading(lock());
    storage();
    const std::unique_ptr<const uint8_t[]> code(lists_->get_single_code(cell, position));
    decode_vectors(1, code.get(), &cell, x);
}

void VlqIndex::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells, float* x) const {
    SharedModel(unlocked_storage()->model).decode(checked_count(n), cells, codes, x);
}

Entries VlqIndex::encode(const Storage& storage, idx_t n, const float* x,
                         const idx_t* cells) const {
    Entries entries;
    if (checked_count(n) == 0) return entries;
    check_finite(n, shape.d, x);
    if (cells) check_cells(shape, n, cells);
    const Settings chosen = settings();
    entries.cells = cells ? std::vector<idx_t>(cells, cells + n)
                          : Coarse(quantizer(), storage).assign(n, x, chosen.coarse_search);
    entries.codes.resize(n * shape.code_size());
    storage.encode(n, x, entries.cells.data(), chosen.encode_beam, entries.codes.data(),
                   abi::check_interrupt);
    return entries;
}

// A standalone code begins with its cell, low byte first, in as few bytes as nlist allows.
size_t VlqIndex::cell_bytes() const {
    size_t bytes = 0;
    while ((shape.nlist - 1) >> (8 * bytes)) ++bytes;
    return bytes;
}

void VlqIndex::write_code(idx_t cell, const uint8_t* code, bool with_cell, uint8_t* out) const {
    if (with_cell) {
        for (size_t i = 0; i < cell_bytes(); ++i) *out++ = uint8_t(cell >> (8 * i));
    }
    std::copy_n(code, shape.code_size(), out);
}

Entries VlqIndex::split_sa_codes(idx_t n, const uint8_t* codes) const {
    const size_t prefix = cell_bytes();
    Entries entries;
    entries.cells.resize(checked_count(n));
    entries.codes.reserve(n * shape.code_size());
    for (idx_t& cell : entries.cells) {
        for (size_t i = 0; i < prefix; ++i) cell |= idx_t(*codes++) << (8 * i);
        entries.codes.insert(entries.codes.end(), codes, codes + shape.code_size());
        codes += shape.code_size();
    }
    return entries;
}

void VlqIndex::encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                              bool with_cells) const {
    const Entries entries = encode(*unlocked_storage(), n, x, cells);
    const size_t size = shape.code_size(), stride = size + (with_cells ? cell_bytes() : 0);
    for (idx_t i = 0; i < n; ++i)
        write_code(entries.cells[i], &entries.codes[i * size], with_cells, codes + i * stride);
}

void VlqIndex::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    encode_vectors(n, x, nullptr, codes, true);
}

void VlqIndex::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    const Entries entries = split_sa_codes(n, codes);
    decode_vectors(n, entries.codes.data(), entries.cells.data(), x);
}

}  // namespace vlq
