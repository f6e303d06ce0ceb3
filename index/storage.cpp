#include "index/storage.h"

#include <stdexcept>

#include "core/encode/encode.h"

namespace vlq {

void Storage::assign(size_t n, const float* x, idx_t* cells, const Poll& poll) const {
    vlq::assign(*model, n, x, cells, poll);
}

void Storage::encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes,
                     const Poll& poll) const {
    vlq::encode(*model, n, x, cells, beam, codes, poll);
}

void Storage::add_linked(const Entries& entries) {
    add(entries.ids.size(), entries.cells.data(), entries.codes.data(), entries.ids.data(), 0);
}

void Storage::make_links(size_t, const Poll&, const LinkProgress&) {
    throw std::runtime_error(
        "make_links is not supported on a GPU; make them before index_cpu_to_gpu, or after "
        "index_gpu_to_cpu");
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

    link_count = storage.link_count();
    if (link_count == 0) return;
    const size_t link_bytes = link_count * link_width(storage.model->shape);
    links.resize(n * link_bytes);
    storage.read_links(cell, begin, end, &links[first * link_bytes]);
}

void Entries::append_row(const Entries& from, size_t row) {
    const auto append_share = [&](const std::vector<uint8_t>& all, std::vector<uint8_t>& to) {
        const size_t size = all.size() / from.ids.size();
        to.insert(to.end(), all.begin() + row * size, all.begin() + (row + 1) * size);
    };
    cells.push_back(from.cells[row]);
    ids.push_back(from.ids[row]);
    append_share(from.codes, codes);
    append_share(from.links, links);
    link_count = from.link_count;
}

void Entries::add_to(Storage& storage) const {
    if (ids.empty()) return;
    if (link_count)
        storage.add_linked(*this);
    else
        storage.add(ids.size(), cells.data(), codes.data(), ids.data(), 0);
}

}  // namespace vlq
