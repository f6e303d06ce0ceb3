// The ids of an index that `faiss-vlq build` made from rows whose ids are strings.
#pragma once

#include <faiss/MetricType.h>
#include <faiss_vlq/export.h>

#include <cstdio>
#include <memory>
#include <optional>
#include <string_view>

namespace faiss_vlq {

// Such an index returns numbers, and the strings that they stand for follow it in its file. They
// are checked once, and then stay in the file. Copies share them.
class FAISS_VLQ_API StringIds {
  public:
    StringIds() = default;
    // They are empty if the file has none. A damaged file throws a FaissException.
    explicit StringIds(const char* path);
    explicit StringIds(FILE* file);  // from any position, which stays as it is

    bool empty() const { return count_ == 0; }

    // Empty for -1, for a vector that was removed, and for any other label without a string.
    std::string_view operator[](faiss::idx_t label) const;

    // It looks through them all.
    std::optional<faiss::idx_t> label_of(std::string_view id) const;

  private:
    void read(int descriptor);

    std::shared_ptr<const uint8_t> data_;
    uint64_t first_ = 0, count_ = 0, text_bytes_ = 0;
};

}  // namespace faiss_vlq
