#include "core/support/paging.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <memory>

namespace vlq {

void prefer_huge_pages(void* data, size_t bytes) {
    if (!std::align(kHugePage, kHugePage, data, bytes)) return;
    madvise(data, bytes - bytes % kHugePage, MADV_HUGEPAGE);
}

void request_pages(const uint8_t* data, size_t bytes) {
    static const auto page = size_t(sysconf(_SC_PAGESIZE));
    const size_t lead = reinterpret_cast<uintptr_t>(data) % page;
    madvise(const_cast<uint8_t*>(data - lead), lead + bytes, MADV_WILLNEED);  // only a hint
}

uint32_t paging_epoch() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return uint32_t(usage.ru_majflt) << 1 | 1;
}

}  // namespace vlq
