// Advice to the system on pages of memory.
#pragma once

#include <cstddef>
#include <cstdint>

namespace vlq {

constexpr size_t kHugePage = size_t(2) << 20;

// For the whole huge pages in memory that is not yet touched. A refusal only costs speed.
void prefer_huge_pages(void* data, size_t bytes);

// Starts to read these bytes, and returns at once. A page fault would instead wait for the disk's
// whole read-ahead window, which can be megabytes.
void request_pages(const uint8_t* data, size_t bytes);

// Never 0. It changes when the process waits for a page from disk, the sign that pages requested
// earlier may have been evicted.
uint32_t paging_epoch();

}  // namespace vlq
