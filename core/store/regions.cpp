// Making regions and reading them. Changes are in changes.cpp.
#include "core/store/regions.h"

#include <stdexcept>
#include <string>

#include "core/store/cell.h"
#include "core/support/paging.h"
#include "core/support/prefetch.h"

#if defined(__GLIBC__)
#include <malloc.h>
#endif

namespace vlq {
namespace {

void check_image(const Shape& shape, size_t cell, const CellView& image) {
    const auto require = [&](bool holds, const char* fault) {
        if (!holds) throw std::invalid_argument("cell " + std::to_string(cell) + " " + fault);
    };
    require(cell < shape.nlist, "does not exist");
    require(image.id_bytes == 4 || image.id_bytes == 8, "has ids of neither 4 nor 8 bytes");
    require(image.offsets[0] == 0 && image.offsets[shape.nedge] == image.size,
            "has region offsets that do not span it");
    // Without branches, as which regions are empty cannot be predicted.
    bool are_in_order = true, summaries_fit = true;
    for (size_t edge = 0; edge < shape.nedge; ++edge) {
        const uint16_t penalty = image.summaries[edge].penalty;
        const bool is_empty = image.offsets[edge] == image.offsets[edge + 1];
        const bool is_finite = (penalty & Summary::kEmpty) != Summary::kEmpty;
        are_in_order &= image.offsets[edge] <= image.offsets[edge + 1];
        summaries_fit &= (is_empty & (penalty == Summary::kEmpty)) | (!is_empty & is_finite);
    }
    require(are_in_order, "has region offsets out of order");
    require(summaries_fit, "has a region summary that does not fit the region's size");
}

}  // namespace

Regions::Regions(std::shared_ptr<const Model> model)
    : model_(std::move(model)),
      record_bytes_(model_->layout.record_bytes),
      cells_(model_->shape.nlist),
      offsets_(model_->shape.nlist * (model_->shape.nedge + 1)),
      summaries_(model_->shape.nregion()) {}

Regions::Regions(const Regions& other) : Regions(other.model_) {
    const size_t nlist = model_->shape.nlist;
    link_count_ = other.link_count_;
    size_t bytes = 0;
    for (size_t c = 0; c < nlist; ++c)
        bytes += other.cell_size(c) * (bytes_without_id() + other.cell(c).id_bytes);
    expect_bytes(bytes);
    for (size_t c = 0; c < nlist; ++c) load_cell(c, other.cell(c));
    expect_bytes(0);
}

Regions::~Regions() = default;

size_t Regions::cell_size(size_t cell) const { return cells_[cell].size; }

size_t Regions::allocated_bytes() const {
    size_t bytes = 0;
    for (size_t c = 0; c < model_->shape.nlist; ++c) {
        Cell& cell = cells_[c];
        const std::lock_guard lock(cell.mutex);
        if (!cell.packed.is_borrowed()) bytes += cell.packed.bytes(record_bytes_);
        bytes += cell.tail.allocated_bytes();
    }
    return bytes;
}

void Regions::pack(size_t c, Slab* slab) const {
    Cell& cell = cells_[c];
    if (cell.tail.size()) {
        const size_t old_bytes = cell.packed.is_on_heap() ? cell.packed.bytes(record_bytes_) : 0;
        cell.packed.append(*model_, c, cell.tail, offsets(c), slab);
        freed_bytes_ += old_bytes + cell.tail.allocated_bytes();
    }
    cell.tail = {};
    trim_heap(std::max(size_t(64) << 20, size_ * bytes_without_id() / 32));
}

// Cells that grow in step leave holes that are too small for any of them. This gives those back.
void Regions::trim_heap(size_t if_above) const {
    if (freed_bytes_ <= if_above || freed_bytes_.exchange(0) <= if_above) return;
#if defined(__GLIBC__)
    malloc_trim(0);
#endif
}

void Regions::settle(size_t c) const {
    Cell& cell = cells_[c];
    const std::lock_guard lock(cell.mutex);
    if (cell.settled.load(std::memory_order_relaxed)) return;
    pack(c);
    std::vector<Moments> moments(model_->shape.nedge);
    sum_moments(c, moments.data());
    summarize(*model_, c, moments.data(), summaries(c));
    cell.settled.store(true, std::memory_order_release);
}

CellView Regions::cell(size_t c) const {
    const Cell& cell = cells_[c];
    if (!cell.settled.load(std::memory_order_acquire)) settle(c);
    return {offsets(c), summaries(c), cell.packed.data(), cell.size, cell.packed.id_bytes()};
}

void Regions::prefetch_cell(size_t c) const {
    prefetch(&cells_[c], 1);
    prefetch(summaries(c), model_->shape.nedge * sizeof(Summary));
    prefetch(offsets(c), (model_->shape.nedge + 1) * sizeof(uint64_t));
}

void Regions::request_cells(const uint32_t* cells, size_t n, uint32_t paging_epoch) const {
    for (size_t i = 0; i < n; ++i) {
        Cell& cell = cells_[cells[i]];
        if (cell.requested.load(std::memory_order_relaxed) == paging_epoch) continue;
        cell.requested.store(paging_epoch, std::memory_order_relaxed);
        if (cell.settled.load(std::memory_order_acquire) && cell.packed.is_borrowed())
            request_pages(cell.packed.data(),
                          cell.size * (record_bytes_ + cell.packed.id_bytes()) + kOverread);
    }
}

idx_t Regions::id(size_t c, size_t position) const {
    cell(c);
    return cells_[c].packed.id(record_bytes_, position);
}

void Regions::read(size_t c, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const {
    const Shape& shape = model_->shape;
    const CellView view = cell(c);
    if (ids)
        for (size_t at = begin; at < end; ++at) *ids++ = cells_[c].packed.id(record_bytes_, at);
    if (!codes) return;
    size_t edge =
        size_t(std::upper_bound(view.offsets, view.offsets + shape.nedge, begin) - view.offsets) -
        1;
    for (size_t at = begin; at < end; ++at, codes += shape.code_size()) {
        while (view.offsets[edge + 1] <= at) ++edge;
        const size_t lane = (at - view.offsets[edge]) % kBlock, first = at - lane;
        const size_t width = std::min<size_t>(kBlock, view.offsets[edge + 1] - first);
        const BlockView<const uint8_t> block{model_->layout, view.data + first * record_bytes_,
                                             width};
        codes[Shape::kEdgeByte] = uint8_t(edge);
        codes[Shape::kLambdaByte] = block.lambda(lane);
        for (size_t byte = 0; byte < model_->layout.pq_bytes; ++byte)
            codes[Shape::kPqByte + byte] = block.pq(lane)[byte * width];
        std::memcpy(codes + shape.second_byte(), cells_[c].packed.extra(record_bytes_, at),
                    shape.second_bytes());
    }
}

void Regions::read_links(size_t c, size_t begin, size_t end, uint8_t* links) const {
    cell(c);
    const size_t bytes = link_bytes(), skipped = model_->shape.second_bytes();
    for (size_t at = begin; at < end; ++at, links += bytes)
        std::copy_n(cells_[c].packed.extra(record_bytes_, at) + skipped, bytes, links);
}

void Regions::moments(size_t c, Moments* out) const {
    cell(c);
    sum_moments(c, out);
}

void Regions::sum_moments(size_t c, Moments* out) const {
    const uint64_t* at = offsets(c);
    for (size_t edge = 0; edge < model_->shape.nedge; ++edge) {
        Moments sums;
        for_each_block(model_->layout, cells_[c].packed.data(), at[edge], at[edge + 1],
                       [&](auto block, size_t) {
                           for (size_t lane = 0; lane < block.size; ++lane)
                               sums.add(*model_, block.lambda(lane), block.pq(lane), block.size);
                       });
        out[edge] = sums;
    }
}

void Regions::load_cell(size_t c, const CellView& image) {
    check_image(model_->shape, c, image);
    const Packed borrowed(image.data, image.size, image.id_bytes, extra_bytes(), {});
    replace_cell(c, image, borrowed.copy(record_bytes_, loading_.get()));
}

void Regions::expect_bytes(size_t bytes) {
    loading_ = bytes ? Slab::make(bytes + model_->shape.nlist * kOverread) : nullptr;
}

void Regions::map_cell(size_t c, const CellView& image, std::shared_ptr<const void> owner) {
    check_image(model_->shape, c, image);
    replace_cell(
        c, image,
        image.size ? Packed(image.data, image.size, image.id_bytes, extra_bytes(), std::move(owner))
                   : Packed());
    mapped_ = true;
}

void Regions::replace_cell(size_t c, const CellView& image, Packed packed) {
    Cell& cell = cells_[c];
    std::memmove(offsets(c), image.offsets, (model_->shape.nedge + 1) * sizeof(uint64_t));
    std::memmove(summaries(c), image.summaries, model_->shape.nedge * sizeof(Summary));
    size_ += image.size - cell.size;
    cell.size = image.size;
    cell.packed = std::move(packed);
    cell.tail = {};
    cell.settled = true;
}

}  // namespace vlq
