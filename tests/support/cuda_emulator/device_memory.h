// One device's memory, kept apart from the host's and from other devices'.
#pragma once

#include <cstddef>
#include <map>

namespace emulator {

// Each allocation has pages of its own, and ends within 16 bytes of a page that always faults.
// Its own pages fault too, except while the device is working.
class Memory {
  public:
    void* allocate(size_t bytes);  // null on failure
    bool release(void* pointer);
    bool contains(const void* pointer, size_t bytes) const;
    void set_accessible(bool accessible);

    size_t allocated = 0, peak = 0;

  private:
    struct Allocation {
        char* pages;
        size_t page_bytes;  // without the guard page
        size_t bytes;
    };

    std::map<const char*, Allocation> allocations_;
};

bool is_mapped(const void* pointer);

}  // namespace emulator
