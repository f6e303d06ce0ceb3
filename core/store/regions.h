// The stored vectors: one allocation per cell, its regions side by side.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "core/kernels/block.h"
#include "core/store/links.h"
#include "core/store/summary.h"
#include "core/support/parallel.h"

namespace vlq {

class Packed;
class Slab;

// A cell as it lies in memory and in an index file.
struct CellView {
    const uint64_t* offsets;   // nedge + 1: region e holds positions [offsets[e], offsets[e + 1])
    const Summary* summaries;  // nedge
    // size * record_bytes() of blocks, then size * id_bytes of ids, then each vector's second code
    // and links in the same order, and then kOverread readable bytes.
    const uint8_t* data;
    size_t size;
    size_t id_bytes;  // 4 (unsigned) until one of the cell's ids needs 8
};

// Const methods may run together, but not beside any other; the owner holds the lock. A method
// that throws, as for lack of memory, has changed nothing.
//
// New vectors wait in a cell's tail until that is an eighth of the cell or the cell is read, which
// makes small adds amortised constant time. A vector's position in its cell holds only until the
// next change to that cell. Within a region, vectors keep the order in which they came.
class Regions {
  public:
    explicit Regions(std::shared_ptr<const Model> model);
    Regions(const Regions& other);  // a deep copy that owns its memory
    Regions& operator=(const Regions&) = delete;
    ~Regions();

    const Model& model() const { return *model_; }
    const std::shared_ptr<const Model>& shared_model() const { return model_; }
    size_t record_bytes() const { return record_bytes_; }  // a vector's bytes in its block
    size_t link_count() const { return link_count_; }      // the room that each vector has
    size_t link_bytes() const { return link_count_ * link_width(model_->shape); }
    size_t extra_bytes() const { return model_->shape.second_bytes() + link_bytes(); }
    size_t bytes_without_id() const { return record_bytes_ + extra_bytes(); }
    size_t size() const { return size_; }
    bool is_mapped() const { return mapped_; }
    size_t cell_size(size_t cell) const;
    size_t allocated_bytes() const;  // of vectors and ids

    CellView cell(size_t cell) const;
    void prefetch_cell(size_t cell) const;  // what cell() reads, and what it points to
    // Has the disk read those of these cells that are mapped, but for their second codes, unless it
    // was asked in this epoch.
    void request_cells(const uint32_t* cells, size_t n, uint32_t paging_epoch) const;
    idx_t id(size_t cell, size_t position) const;
    // Positions [begin, end) as ids and as codes of code_size() bytes; either may be null.
    void read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const;
    void read_links(size_t cell, size_t begin, size_t end,
                    uint8_t* links) const;          // link_bytes() each
    void moments(size_t cell, Moments* out) const;  // nedge of them

    // Without `ids`, they count up from first_id. Checks cells and codes first. `links`, if given,
    // has `link_count` for each vector, and the room for links grows to hold them.
    void add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids, idx_t first_id,
             const uint8_t* links = nullptr, size_t link_count = 0);

    // Gives every vector room for `count` links, and keeps as many of its first ones as fit.
    void set_link_count(size_t count);
    // Makes the links of a cell writable, and returns those of its first vector. The others' follow
    // at steps of extra_bytes().
    uint8_t* writable_links(size_t cell);

    // Drops the vectors whose id is doomed, and returns how many. With `renumber`, each remaining
    // id falls by the number of dropped ids below it, as in a flat index. `doomed` is called on
    // several threads. `only_cells`, if given, are the only cells looked at.
    size_t remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                  const std::vector<size_t>* only_cells = nullptr);

    // Moves in all vectors of `other`, whose model must be equal, adding `add_id` to their ids.
    void merge_from(Regions& other, idx_t add_id);

    void clear();

    // Replace a cell with one from a file, after checking its offsets and id width. `load_cell`
    // copies image.data; `map_cell` points at it, and holds on to `owner`.
    void load_cell(size_t cell, const CellView& image);
    void map_cell(size_t cell, const CellView& image, std::shared_ptr<const void> owner);
    // Cells whose data come to this many bytes are about to be loaded; 0 once they have been.
    void expect_bytes(size_t bytes);

  private:
    struct Cell;

    uint64_t* offsets(size_t cell) const { return &offsets_[cell * (model_->shape.nedge + 1)]; }
    Summary* summaries(size_t cell) const { return &summaries_[cell * model_->shape.nedge]; }
    size_t row_bytes() const { return model_->shape.code_size() + link_bytes(); }  // in a tail
    void pack(size_t cell, Slab* slab = nullptr) const;
    void pack_if_possible(const std::vector<size_t>& cells) noexcept;
    void trim_heap(size_t if_above) const;
    void settle(size_t cell) const;
    void sum_moments(size_t cell, Moments* out) const;
    void clear_cell(size_t cell) noexcept;
    void replace_cell(size_t cell, const CellView& image, Packed packed);

    std::shared_ptr<const Model> model_;
    size_t record_bytes_;
    size_t size_ = 0, link_count_ = 0;
    bool mapped_ = false;
    mutable AlignedVector<Cell> cells_;
    mutable AlignedVector<uint64_t> offsets_;
    mutable AlignedVector<Summary> summaries_;
    std::shared_ptr<Slab> loading_;
    mutable std::atomic<size_t> freed_bytes_{0};  // by packing, since the heap was last trimmed
};

}  // namespace vlq
