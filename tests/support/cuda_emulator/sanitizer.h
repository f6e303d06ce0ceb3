// Tells AddressSanitizer, if it is there, which bytes a kernel may touch.
#pragma once

#include <cstddef>

#if defined(__SANITIZE_ADDRESS__)
#define CUDA_EMULATOR_SANITIZED
#elif defined(__has_feature)
#if __has_feature(address_sanitizer)
#define CUDA_EMULATOR_SANITIZED
#endif
#endif

#ifdef CUDA_EMULATOR_SANITIZED
#include <sanitizer/asan_interface.h>
#endif

namespace emulator {

#ifdef CUDA_EMULATOR_SANITIZED
inline void poison(const void* start, size_t bytes) { __asan_poison_memory_region(start, bytes); }
inline void unpoison(const void* start, size_t bytes) {
    __asan_unpoison_memory_region(start, bytes);
}
#else
inline void poison(const void*, size_t) {}
inline void unpoison(const void*, size_t) {}
#endif

}  // namespace emulator
