// Adding, removing and merging. Each first does all that can fail, and only then changes anything.
#include <stdexcept>
#include <string>

#include "core/encode/encode.h"
#include "core/store/cell.h"

namespace vlq {
namespace {

constexpr size_t kCellGrain = 8;

idx_t shifted(idx_t id, idx_t shift) {
    idx_t sum;
    if (__builtin_add_overflow(id, shift, &sum))
        throw std::invalid_argument("id " + std::to_string(id) + " plus " + std::to_string(shift) +
                                    " does not fit in 64 bits");
    return sum;
}

}  // namespace

void Regions::add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
                  idx_t first_id, const uint8_t* links, size_t link_count) {
    const size_t code_size = model_->shape.code_size();
    check_codes(*model_, n, cells, codes);
    if (links && link_count > link_count_) set_link_count(link_count);
    const size_t room = link_bytes(), given = links ? link_count * link_width(model_->shape) : 0;
    std::vector<size_t> long_tails;
    size_t row = 0;
    try {
        for (; row < n; ++row) {
            Cell& cell = cells_[size_t(cells[row])];
            const idx_t id = ids ? ids[row] : shifted(first_id, idx_t(row));
            const bool was_long = cell.tail_is_long();
            cell.tail.reserve(1, code_size + room, bytes_for_id(id));
            if (long_tails.size() == long_tails.capacity())
                long_tails.reserve(2 * long_tails.size() + 8);
            uint8_t* to = std::copy_n(codes + row * code_size, code_size, cell.tail.push(id));
            to = std::copy_n(links + row * given, given, to);
            std::fill_n(to, room - given, kNoLinkByte);
            ++cell.size;
            cell.settled.store(false, std::memory_order_relaxed);
            if (!was_long && cell.tail_is_long()) long_tails.push_back(size_t(cells[row]));
        }
    } catch (...) {
        while (row-- > 0) {
            Cell& cell = cells_[size_t(cells[row])];
            cell.tail.pop();
            --cell.size;
        }
        throw;
    }
    size_ += n;
    pack_if_possible(long_tails);
}

void Regions::set_link_count(size_t count) {
    check_link_count(count);
    if (count == link_count_) return;
    const Shape& shape = model_->shape;
    const size_t extra = shape.second_bytes() + count * link_width(shape);
    size_t bytes = 0;
    for (size_t c = 0; c < shape.nlist; ++c) {
        bytes += cells_[c].size * (record_bytes_ + cell(c).id_bytes + extra) + kOverread;
        cells_[c].tail = {};  // it is empty, but its rows would have the old size
    }
    const std::shared_ptr<Slab> slab = size_ ? Slab::make(bytes) : nullptr;
    std::vector<Packed> resized(shape.nlist);
    for (size_t c = 0; c < shape.nlist; ++c)
        resized[c] = cells_[c].packed.resized(record_bytes_, extra, slab.get());
    for (size_t c = 0; c < shape.nlist; ++c) cells_[c].packed = std::move(resized[c]);
    link_count_ = count;
}

uint8_t* Regions::writable_links(size_t c) {
    cell(c);
    Packed& packed = cells_[c].packed;
    if (packed.is_borrowed()) packed = packed.copy(record_bytes_);
    return packed.extra_address(record_bytes_, 0) + model_->shape.second_bytes();
}

void Regions::pack_if_possible(const std::vector<size_t>& cells) noexcept {
    // A cell that is packed for the first time may well be complete. One that has grown, will
    // again.
    const auto is_new = [&](size_t c) { return cells_[c].packed.size() == 0; };
    size_t bytes = 0;
    for (size_t c : cells)
        if (is_new(c))
            bytes += cells_[c].size * (bytes_without_id() + cells_[c].tail.id_bytes()) + kOverread;
    try {
        const std::shared_ptr<Slab> slab = Slab::make(bytes);
        parallel_for(cells.size(), kCellGrain, {}, [&](size_t begin, size_t end) {
            for (size_t i = begin; i < end; ++i)
                pack(cells[i], is_new(cells[i]) ? slab.get() : nullptr);
        });
        if (slab) trim_heap(0);
    } catch (const std::bad_alloc&) {
        // The vectors are safe in their tails, and the first reader will try again.
    }
}

size_t Regions::remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                       const std::vector<size_t>* only_cells) {
    const Shape& shape = model_->shape;
    std::vector<size_t> cells = only_cells ? *only_cells : std::vector<size_t>();
    for (size_t c = 0; !only_cells && c < shape.nlist; ++c) cells.push_back(c);
    std::sort(cells.begin(), cells.end());
    cells.erase(std::unique(cells.begin(), cells.end()), cells.end());

    const auto own = [&](size_t c) {
        Packed& packed = cells_[c].packed;
        if (!packed.is_on_heap()) packed = packed.copy(record_bytes_);
    };
    std::vector<std::vector<bool>> marks(cells.size());  // empty for a cell that loses nothing
    parallel_for(cells.size(), kCellGrain, {}, [&](size_t begin, size_t end) {
        for (size_t i = begin; i < end; ++i) {
            pack(cells[i]);
            const Packed& packed = cells_[cells[i]].packed;
            for (size_t position = 0; position < packed.size(); ++position)
                if (doomed(packed.id(record_bytes_, position))) {
                    marks[i].resize(packed.size());
                    marks[i][position] = true;
                }
            if (!marks[i].empty()) own(cells[i]);
        }
    });

    std::vector<idx_t> dropped;
    for (size_t i = 0; renumber && i < cells.size(); ++i)
        for (size_t position = 0; position < marks[i].size(); ++position) {
            const idx_t id = cells_[cells[i]].packed.id(record_bytes_, position);
            if (marks[i][position] && id >= 0) dropped.push_back(id);
        }
    std::sort(dropped.begin(), dropped.end());
    dropped.erase(std::unique(dropped.begin(), dropped.end()), dropped.end());
    for (size_t c = 0; !dropped.empty() && c < shape.nlist; ++c) pack(c), own(c);
    std::vector<uint8_t> scratch(2 * kBlock * record_bytes_);

    const size_t before = size_;
    for (size_t i = 0; i < cells.size(); ++i) {
        if (marks[i].empty()) continue;
        Cell& cell = cells_[cells[i]];
        cell.packed.erase(*model_, marks[i], offsets(cells[i]), scratch.data());
        size_ -= cell.size - cell.packed.size();
        cell.size = cell.packed.size();
        cell.settled = false;
    }
    for (size_t c = 0; !dropped.empty() && c < shape.nlist; ++c)
        cells_[c].packed.renumber(record_bytes_, dropped);
    return before - size_;
}

void Regions::merge_from(Regions& other, idx_t add_id) {
    const Shape& shape = model_->shape;
    if (&other == this) throw std::invalid_argument("an index cannot be merged into itself");
    if (model_ != other.model_ &&
        !(shape == other.model_->shape && model_->tables == other.model_->tables))
        throw std::invalid_argument("the other index was trained differently");

    if (other.link_count_ > link_count_) set_link_count(other.link_count_);

    // Reserved pages cost nothing until they are written, and by then `other` is freeing its own.
    std::vector<size_t> long_tails;
    long_tails.reserve(shape.nlist);
    parallel_for(shape.nlist, kCellGrain, {}, [&](size_t begin, size_t end) {
        for (size_t c = begin; c < end; ++c) {
            size_t id_bytes = 4;
            for (size_t at = 0; at < other.cell_size(c); ++at)
                id_bytes = std::max(id_bytes, bytes_for_id(shifted(other.id(c, at), add_id)));
            cells_[c].tail.reserve(other.cell_size(c), row_bytes(), id_bytes);
        }
    });

    for (size_t c = 0; c < shape.nlist; ++c) {
        Cell& cell = cells_[c];
        const size_t count = other.cell_size(c);
        if (count == 0) continue;
        for (size_t at = 0; at < count; ++at) {
            uint8_t* row = cell.tail.push(other.id(c, at) + add_id);
            other.read(c, at, at + 1, nullptr, row);
            std::fill_n(row + shape.code_size(), link_bytes(), kNoLinkByte);
            other.read_links(c, at, at + 1, row + shape.code_size());
        }
        cell.size += count, size_ += count;
        cell.settled = false;
        other.clear_cell(c);
        if (cell.tail_is_long()) long_tails.push_back(c);
    }
    pack_if_possible(long_tails);
}

void Regions::clear_cell(size_t c) noexcept {
    Cell& cell = cells_[c];
    std::fill_n(offsets(c), model_->shape.nedge + 1, 0);
    std::fill_n(summaries(c), model_->shape.nedge, Summary{});
    size_ -= cell.size;
    cell.size = 0;
    cell.packed = {};
    cell.tail = {};
    cell.settled = true;
}

void Regions::clear() {
    for (size_t c = 0; c < model_->shape.nlist; ++c) clear_cell(c);
}

}  // namespace vlq
