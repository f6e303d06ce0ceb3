// Where an index's bytes come from: a regular file, or any stream.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>

namespace vlq::format {

using Read = std::function<size_t(void* out, size_t size)>;  // fewer only at the end

class Source {
  public:
    // From `position` on. The descriptor stays the caller's, and its own position does not move.
    static Source file(int descriptor, uint64_t position);
    static Source stream(Read read, int64_t available);  // -1 if that is not known

    bool is_file() const { return descriptor_ >= 0; }
    uint64_t position() const { return position_; }
    std::optional<uint64_t> available() const;  // the bytes that are left

    size_t read(void* out, size_t size);  // fewer only at the end

    // Steps over `size` bytes of a file, and returns a pointer to them that keeps them mapped.
    std::shared_ptr<const uint8_t> map(uint64_t size);

  private:
    Source() = default;

    int descriptor_ = -1;
    Read read_;
    uint64_t position_ = 0;
    std::optional<uint64_t> end_;
};

}  // namespace vlq::format
