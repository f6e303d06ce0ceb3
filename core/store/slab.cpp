#include "core/store/slab.h"

#include <sys/mman.h>
#include <unistd.h>

#include "core/support/paging.h"

namespace vlq {
namespace {

uint8_t* round_down(uint8_t* address, size_t unit) {
    return address - reinterpret_cast<uintptr_t>(address) % unit;
}

uint8_t* round_up(uint8_t* address, size_t unit) { return round_down(address + unit - 1, unit); }

}  // namespace

std::shared_ptr<Slab> Slab::make(size_t bytes) {
    if (bytes < kHugePage || bytes > SIZE_MAX / 2) return nullptr;
    auto slab = std::make_shared<Slab>();
    void* mapping = mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) return nullptr;
    slab->mapping_ = mapping, slab->mapped_bytes_ = bytes + kHugePage;
    slab->data_ = round_up(static_cast<uint8_t*>(mapping), kHugePage), slab->size_ = bytes;
    prefer_huge_pages(slab->data_, bytes);
    return slab;
}

Slab::~Slab() {
    if (mapping_) munmap(mapping_, mapped_bytes_);
}

std::shared_ptr<uint8_t> Slab::take(size_t bytes) {
    const size_t start = used_.fetch_add(bytes);
    if (start > size_ || bytes > size_ - start) return nullptr;
    return {data_ + start,
            [slab = shared_from_this(), bytes](uint8_t* piece) { slab->release(piece, bytes); }};
}

void Slab::release(uint8_t* piece, size_t bytes) {
    static const auto page = size_t(sysconf(_SC_PAGESIZE));
    uint8_t *begin = round_up(piece, page), *end = round_down(piece + bytes, page);
    if (begin >= end) return;
    // Or the kernel would fill the holes, to make huge pages again. Those still whole stay huge.
    if (whole_.exchange(false)) madvise(mapping_, mapped_bytes_, MADV_NOHUGEPAGE);
    madvise(begin, size_t(end - begin), MADV_DONTNEED);
}

}  // namespace vlq
