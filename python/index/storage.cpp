#include "python/index/storage.h"

#include "core/encode/encode.h"

namespace vlq {

void Storage::assign(size_t n, const float* x, idx_t* cells, const Poll& poll) const {
    vlq::assign(*model, n, x, cells, poll);
}

void Storage::encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes,
                     const Poll& poll) const {
    vlq::encode(*model, n, x, cells, beam, codes, poll);
}

void Storage::merge_from(Storage& other, idx_t add_id) {
    Entries entries;
    for (size_t cell = 0; cell < model->shape.nlist; ++cell)
        entries.append(other, cell, 0, other.cell_size(cell));
    for (idx_t& id : entries.ids) id = idx_t(uint64_t(id) + uint64_t(add_id));
    entries.add_to(*this);
    other.clear();
}

std::vector<idx_t> Storage::ids(size_t cell) const {
    std::vector<idx_t> ids(cell_size(cell));
    if (!ids.empty()) read(cell, 0, ids.size(), ids.data(), nullptr);
    return ids;
}

void Entries::append(const Storage& storage, size_t cell, size_t begin, size_t end) {
    if (begin == end) return;
    const size_t first = ids.size(), n = first + end - begin;
    const size_t code_size = storage.model->shape.code_size();
    cells.resize(n, idx_t(cell));
    ids.resize(n);
    codes.resize(n * code_size);
    storage.read(cell, begin, end, &ids[first], &codes[first * code_size]);
}

void Entries::add_to(Storage& storage) const {
    if (!ids.empty()) storage.add(ids.size(), cells.data(), codes.data(), ids.data(), 0);
}

}  // namespace vlq
