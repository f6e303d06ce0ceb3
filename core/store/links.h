// A link is the number of a region, cell * nedge + edge, in as few bytes as hold them all, low byte
// first. It is only a hint: any value that names no region, such as all bits set, is no link.
#pragma once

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
    while (shape.nregion() >> (8 * bytes)) ++bytes;
    return bytes;
}

inline size_t load_link(const uint8_t* from, size_t width) {
    size_t region = 0;
    for (size_t i = 0; i < width; ++i) region |= size_t(from[i]) << (8 * i);
    return region;
}

inline void store_link(uint8_t* to, size_t width, size_t region) {
    for (size_t i = 0; i < width; ++i) to[i] = uint8_t(region >> (8 * i));
}

}  // namespace vlq
