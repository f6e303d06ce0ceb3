// Reading the outer layer of an index file.
#pragma once

#include <string_view>

#include "core/support/paging.h"
#include "format/fields.h"
#include "format/source.h"

namespace vlq::format {

// Faiss's limits on what reading an index may cost.
struct Limits {
    uint64_t loop = 0;  // 0 for none
    uint64_t vector_bytes = UINT64_MAX;
};

// Reads from just after the tag, and never past the index's last byte. All its methods throw
// Damage.
class Reader {
  public:
    // Faiss's IO_FLAG_SKIP_IVF_DATA, which is a bit of IO_FLAG_MMAP, and its IO_FLAG_MMAP_IFC.
    static constexpr int kMustMap = 8, kMayMap = 1 << 9;

    Reader(const Source& source, const Limits& limits);

    uint32_t version() const { return version_; }
    uint64_t position() const { return source_.position(); }

    // The caller parses the header, and hands back its list of sections.
    std::string_view header() const { return header_; }
    void set_sections(const std::vector<Fields>& sections);

    void check_count(const std::string& what, uint64_t count) const;  // that drives a loop
    void check_bytes(const std::string& what, uint64_t size) const;   // about to be allocated

    // Whether these of Faiss's I/O flags leave the vectors in the file.
    bool wants_mapping(int flags) const;

    // The next section must be the one named, and must be read to its end.
    void begin_section(const std::string& name);
    void begin_sized_section(const std::string& name, uint64_t size);
    void end_section() const;
    void finish() const;  // no section may be left

    // Some of the section's next `most` bytes, and none only at its end. Valid until the next read.
    std::string_view read_some(uint64_t most);
    void fill(void* out, size_t size);
    std::shared_ptr<const uint8_t> map_section();  // left in the file, and so unchecked

    // Appends a whole section of `count` values of type Stored to `out`, each through `convert`.
    template <class Stored, class Vector, class Convert>
    void read_array(const std::string& name, uint64_t count, Vector& out, Convert convert);
    template <class Vector>
    void read_array(const std::string& name, uint64_t count, Vector& out) {
        read_array<typename Vector::value_type>(name, count, out, [](auto value) { return value; });
    }

  private:
    struct Section {
        std::string name;
        uint64_t size;
        std::string checksums;
    };
    const Section& section() const { return sections_.at(begun_ - 1); }
    void begin_array(const std::string& name, uint64_t count, size_t width);
    void read_exactly(void* out, size_t size);
    void read_piece();

    Source source_;
    const Limits limits_;
    uint32_t version_ = 0;
    uint64_t file_bytes_ = 0;
    std::string header_;
    std::vector<Section> sections_;
    size_t begun_ = 0;   // how many sections have been
    uint64_t left_ = 0;  // of the current section
    std::unique_ptr<char[]> piece_;
    std::string_view checked_;  // what is left of piece_
};

// The vector grows piece by piece, so a size that a stream does not bear out touches no memory.
template <class Stored, class Vector, class Convert>
void Reader::read_array(const std::string& name, uint64_t count, Vector& out, Convert convert) {
    begin_array(name, count, sizeof(Stored));
    out.reserve(out.size() + count);
    prefer_huge_pages(out.data(), out.capacity() * sizeof *out.data());  // for fewer faults
    while (left_ > 0) {
        const std::string_view piece = read_some(left_);
        const auto* const values = reinterpret_cast<const Stored*>(piece.data());
        const size_t first = out.size(), n = piece.size() / sizeof(Stored);
        out.resize(first + n);
        auto* const target = out.data() + first;
        for (size_t i = 0; i < n; ++i) target[i] = convert(values[i]);
    }
}

}  // namespace vlq::format
