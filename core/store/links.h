// A link is the number of a region, cell * nedge + edge, in as few bytes as hold them all, low byte
// first. It is only a hint: a value with all bits set is no link, nor is one that names no region.
#pragma once

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <string>

#include "core/model/shape.h"

namespace vlq {

constexpr size_t kMostLinks = 255;  // of one vector
constexpr uint8_t kNoLinkByte = 0xff;

inline void check_link_count(size_t count) {
    if (count > kMostLinks)
        throw std::invalid_argument("a vector cannot have " + std::to_string(count) +
                                    " links; use at most " + std::to_string(kMostLinks));
}

inline size_t link_width(const Shape& shape) {
    size_t bytes = 1;
    while ((shape.nregion() - 1) >> (8 * bytes)) ++bytes;
    return bytes;
}

// Links are the values below this.
inline size_t link_limit(const Shape& shape) {
    return std::min(shape.nregion(), (size_t(1) << (8 * link_width(shape))) - 1);
}

inline size_t load_link(const uint8_t* from, size_t width) {
    size_t region = 0;
    for (size_t i = 0; i < width; ++i) region |= size_t(from[i]) << (8 * i);
    return region;
}

// The same, where 8 bytes can be read, as in a cell.
inline size_t load_padded_link(const uint8_t* from, size_t width) {
    uint64_t bits;
    std::memcpy(&bits, from, sizeof(bits));
    return bits & ((uint64_t(1) << (8 * width)) - 1);
}

inline void store_link(uint8_t* to, size_t width, size_t region) {
    for (size_t i = 0; i < width; ++i) to[i] = uint8_t(region >> (8 * i));
}

}  // namespace vlq
