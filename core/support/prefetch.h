#pragma once

#include <cstddef>

namespace vlq {

// Starts loading the cache lines of these bytes.
inline void prefetch(const void* data, size_t bytes) {
    for (size_t at = 0; at < bytes; at += 64)
        __builtin_prefetch(static_cast<const char*>(data) + at);
}

}  // namespace vlq
