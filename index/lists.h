// index.invlists: a read-only view with one list for each cell.
#pragma once

#include "index/abi/inverted_lists.h"
#include "index/lock.h"
#include "index/storage.h"

namespace vlq {

// What an index shares with its lists, which Faiss lets a user keep after the index is gone.
struct Contents {
    Lock lock;
    std::shared_ptr<Storage> storage;  // null until the index is trained
    void* index = nullptr;             // its shell, while it lives
};

class VlqLists final : public abi::ReadOnlyLists {
  public:
    VlqLists(void* shell, const Shape& shape, std::shared_ptr<Contents> contents)
        : ReadOnlyLists(shell, shape.nlist, shape.code_size()),
          shape_(shape),
          contents_(std::move(contents)) {}

    void* index() const { return contents_->index; }

    size_t list_size(size_t cell) const override;
    idx_t get_single_id(size_t cell, size_t position) const override;
    const idx_t* get_ids(size_t cell) const override;
    const uint8_t* get_codes(size_t cell) const override;
    const uint8_t* get_single_code(size_t cell, size_t position) const override;
    void refuse_change() const override;

  private:
    void read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const;

    const Shape shape_;
    const std::shared_ptr<Contents> contents_;
};

}  // namespace vlq
