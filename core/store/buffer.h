// Raw memory for stored vectors, and the ids in it.
#pragma once

#include <cstdlib>
#include <cstring>
#include <memory>
#include <new>

#include "core/model/shape.h"

namespace vlq {

// On malloc, which can resize in place and does not touch new pages.
class Buffer {
  public:
    uint8_t* data() const { return data_.get(); }

    void resize(size_t bytes) {
        if (!try_resize(bytes)) throw std::bad_alloc();
    }
    bool try_resize(size_t bytes) {
        void* moved = std::realloc(data_.get(), bytes);
        if (!moved) return false;
        (void)data_.release();
        data_.reset(static_cast<uint8_t*>(moved));
        return true;
    }

  private:
    struct Free {
        void operator()(uint8_t* data) const { std::free(data); }
    };
    std::unique_ptr<uint8_t, Free> data_;
};

inline size_t bytes_for_id(idx_t id) { return uint64_t(id) >> 32 ? 8 : 4; }

inline idx_t load_id(const uint8_t* from, size_t id_bytes) {
    uint32_t narrow;
    idx_t wide;
    if (id_bytes == 4) return std::memcpy(&narrow, from, 4), narrow;
    return std::memcpy(&wide, from, 8), wide;
}

inline void store_id(uint8_t* to, size_t id_bytes, idx_t id) {
    const auto narrow = uint32_t(id);
    id_bytes == 4 ? std::memcpy(to, &narrow, 4) : std::memcpy(to, &id, 8);
}

}  // namespace vlq
