// The vectors that a query has found so far.
#pragma once

#include "core/kernels/selector.h"
#include "core/search/queries.h"
#include "core/store/buffer.h"

namespace vlq {

// Where a vector's id is. Ids lie apart from the codes, so only the winners' are read.
struct IdSource {
    const uint8_t* address;  // null if `value` is the id
    idx_t value;             // or the id's width

    idx_t id() const { return address ? load_id(address, size_t(value)) : value; }
};

class TopK {
  public:
    void clear() { size_ = 0; }
    size_t size() const { return size_; }
    float key(size_t i) const { return keys_[i]; }
    idx_t id(size_t i) const { return sources_[i].id(); }

    void reserve(size_t more) {
        at_least(keys_, size_ + more + kPanel);
        at_least(sources_, size_ + more);
    }
    // Ignores NaN and infinity, which only a damaged file can cause.
    void push(float key, IdSource source) {
        keys_[size_] = key, sources_[size_] = source;
        size_ += key <= FLT_MAX && key >= -FLT_MAX;
    }

    void drop_above(float limit);

    // Writes the best k in order, equal ones by id, and -1 for those that are missing.
    void write(const Query& query, size_t k, float* distances, idx_t* labels);

  private:
    struct Entry {
        float key;
        idx_t id;
        bool operator<(const Entry& other) const {
            return key < other.key || (key == other.key && id < other.id);
        }
    };

    void sort();

    size_t size_ = 0;
    AlignedVector<float> keys_;
    std::vector<IdSource> sources_;
    AlignedVector<uint32_t> indices_, taken_;
    std::vector<Entry> sorted_;
};

}  // namespace vlq
