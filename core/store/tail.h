// A cell's newest vectors, as rows of code, links and id, until there are enough to pack.
#pragma once

#include <algorithm>

#include "core/store/buffer.h"

namespace vlq {

class Tail {
  public:
    size_t size() const { return size_; }
    size_t code_size() const { return code_size_; }  // with the links
    size_t id_bytes() const { return id_bytes_; }
    size_t allocated_bytes() const { return capacity_ * row_bytes(); }
    const uint8_t* code(size_t i) const { return rows_.data() + i * row_bytes(); }
    idx_t id(size_t i) const { return load_id(code(i) + code_size_, id_bytes_); }

    // Makes room for `more` rows with ids of that width. Growth is slight: a tail may hold an
    // eighth of the index.
    void reserve(size_t more, size_t code_size, size_t id_bytes) {
        code_size_ = code_size;
        if (size_ + more <= capacity_ && id_bytes <= id_bytes_) return;
        const size_t capacity = std::max(size_ + more, capacity_ + capacity_ / 16 + 4);
        const size_t wider = std::max(id_bytes, id_bytes_);
        rows_.resize(capacity * (code_size + wider));
        for (size_t i = wider > id_bytes_ ? size_ : 0; i-- > 0;) {
            uint8_t* row = rows_.data() + i * (code_size + wider);
            const idx_t own = id(i);
            std::memmove(row, code(i), code_size);
            store_id(row + code_size, wider, own);
        }
        capacity_ = capacity, id_bytes_ = wider;
    }

    // Appends a reserved row, and returns where its code goes.
    uint8_t* push(idx_t id) {
        uint8_t* row = rows_.data() + size_++ * row_bytes();
        store_id(row + code_size_, id_bytes_, id);
        return row;
    }
    void pop() { --size_; }

  private:
    size_t row_bytes() const { return code_size_ + id_bytes_; }

    Buffer rows_;
    size_t size_ = 0, capacity_ = 0, code_size_ = 0, id_bytes_ = 4;
};

}  // namespace vlq
