// The index in host memory.
#pragma once

#include "python/index/vlq_index.h"

namespace vlq {

// CellView, with its summaries as plain bytes.
struct CellImage {
    const uint64_t* offsets = nullptr;
    const void* summaries = nullptr;
    const uint8_t* data = nullptr;
    size_t size = 0;
    size_t id_bytes = 0;
};

class IndexIVFVLQ final : public VlqIndex {
  public:
    // Turns an IndexIVFFlat into this class. The shell owns the result.
    static IndexIVFVLQ* derive(void* shell, const Shape& shape);
    static IndexIVFVLQ* find(void* index);

    // What index files need. An image holds for as long as the caller keeps on reading.
    size_t record_bytes() const;
    CellImage cell(size_t cell) const;
    // With an `owner`, the address of a Python object, the image is used in place.
    void load_cell(size_t cell, const CellImage& image, void* owner);
    void expect_bytes(size_t bytes);  // see Regions
    void finish_loading(int direct_map_type, bool read_only);

  private:
    IndexIVFVLQ(void* shell, const Shape& shape) : VlqIndex(shell, shape, "IndexIVFVLQ") {}

    std::shared_ptr<Storage> make_storage(std::shared_ptr<const Model> model) const override;
    std::shared_ptr<Storage> copy_storage(const Storage& from) const override;
    Regions& regions(size_t cell = 0) const;  // checks that the cell exists
};

}  // namespace vlq
