#pragma once

#include <cstddef>

namespace vlq {

// Starts loading the cache lines of these bytes.
inline void prefetch(const void* data, size_t bytes) {
    const char* first = static_cast<const char*>(data);
    for (size_t at = 0; at < bytes; at += 64) __builtin_prefetch(first + at);
    __builtin_prefetch(first + bytes - 1);
}

}  // namespace vlq
