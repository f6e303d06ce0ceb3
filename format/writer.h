// Writing the outer layer of an index file.
#pragma once

#include <functional>

#include "format/fields.h"

namespace vlq::format {

using Write = std::function<void(const void* data, size_t size)>;
using Emit = std::function<void(const Write& write)>;  // writes a section, and the same each time

class Writer {
  public:
    // Measures a section now, so that whatever cannot be saved fails before any writing.
    void add(const std::string& name, Emit emit);

    std::vector<Fields> sections() const;  // for the header

    // Writes the whole file, in calls of at most a piece or the header.
    void write(const std::string& header, const Write& write) const;

  private:
    struct Section {
        std::string name;
        Emit emit;
        uint64_t size;
        std::string checksums;
    };
    std::vector<Section> sections_;
};

}  // namespace vlq::format
