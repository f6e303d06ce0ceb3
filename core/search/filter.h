// Faster ways to ask a filter, which the caller may know of.
#pragma once

#include "core/model/shape.h"

namespace vlq {

// Bit i, counted from the low end of each byte, says whether id i passes.
struct BitmapFilter {
    const uint8_t* bits = nullptr;
    size_t bytes = 0;

    bool operator()(idx_t id) const {
        return size_t(id) / 8 < bytes && bits[id / 8] >> (id & 7) & 1;
    }
};

// One indirect call, where a std::function around a virtual method makes several.
struct MethodFilter {
    bool (*method)(const void* object, idx_t id) = nullptr;
    const void* object = nullptr;

    bool operator()(idx_t id) const { return method(object, id); }
};

}  // namespace vlq
