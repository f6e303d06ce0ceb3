// Reading a mapped file from disk before its pages are touched.
#pragma once

#include <cstddef>
#include <cstdint>

namespace vlq {

// Starts to read these bytes, and returns at once. A page fault would instead wait for the disk's
// whole read-ahead window, which can be megabytes.
void request_pages(const uint8_t* data, size_t bytes);

// Never 0. It changes when the process waits for a page from disk, the sign that pages requested
// earlier may have been evicted.
uint32_t paging_epoch();

}  // namespace vlq
