#include "device_memory.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <cstring>

#include "sanitizer.h"

namespace emulator {
namespace {

const size_t kPage = size_t(getpagesize());
constexpr size_t kDeviceBytes = size_t(8) << 30;
constexpr size_t kGarbageBytes = 16 << 20;  // the rest of a pool of gigabytes stays untouched

size_t round_up(size_t n, size_t step) { return (n + step - 1) / step * step; }

}  // namespace

void* Memory::allocate(size_t bytes) {
    if (bytes > kDeviceBytes - allocated) return nullptr;
    const size_t page_bytes = round_up(bytes, kPage);
    void* mapping = mmap(nullptr, page_bytes + kPage, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) return nullptr;
    char* const pages = static_cast<char*>(mapping);
    char* const start = pages + page_bytes - round_up(bytes, 16);
    std::memset(pages, 0xfb, std::min(page_bytes, kGarbageBytes));
    poison(pages, page_bytes + kPage);
    unpoison(start, bytes);
    mprotect(pages, page_bytes + kPage, PROT_NONE);
    allocations_[start] = {pages, page_bytes, bytes};
    peak = std::max(peak, allocated += bytes);
    return start;
}

bool Memory::release(void* pointer) {
    const auto found = allocations_.find(static_cast<char*>(pointer));
    if (found == allocations_.end()) return false;
    const Allocation& allocation = found->second;
    unpoison(allocation.pages, allocation.page_bytes + kPage);
    munmap(allocation.pages, allocation.page_bytes + kPage);
    allocated -= allocation.bytes;
    allocations_.erase(found);
    return true;
}

bool Memory::contains(const void* pointer, size_t bytes) const {
    const char* const start = static_cast<const char*>(pointer);
    auto found = allocations_.upper_bound(start);
    if (found == allocations_.begin()) return false;
    --found;
    return size_t(start - found->first) + bytes <= found->second.bytes;
}

void Memory::set_accessible(bool accessible) {
    const int rights = accessible ? PROT_READ | PROT_WRITE : PROT_NONE;
    for (const auto& [start, allocation] : allocations_)
        mprotect(allocation.pages, allocation.page_bytes, rights);
}

bool is_mapped(const void* pointer) {
    unsigned char resident;
    const uintptr_t page = reinterpret_cast<uintptr_t>(pointer) / kPage * kPage;
    return mincore(reinterpret_cast<void*>(page), 1, &resident) == 0;
}

}  // namespace emulator
