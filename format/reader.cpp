#include "format/reader.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "format/container.h"

namespace vlq::format {
namespace {

constexpr uint64_t kMostHeaderBytes = uint64_t(1) << 28;

void check_preamble(const Preamble& preamble) {
    const bool intact = preamble.own_checksum == checksum_of(preamble);
    if (preamble.version < 1 || preamble.version > kVersion)
        throw Damage("it has format version " + std::to_string(preamble.version) +
                     ", and this release reads up to version " + std::to_string(kVersion) + "; " +
                     (intact ? "upgrade faiss-vlq" : "it is damaged, or needs a newer faiss-vlq"));
    if (!intact) throw Damage("it is damaged: its first bytes fail their checksum");
}

}  // namespace

Reader::Reader(const Source& source, const Limits& limits)
    : source_(source), limits_(limits), piece_(new char[kPieceBytes]) {
    Preamble preamble;
    std::memcpy(preamble.tag, kTag, sizeof kTag);
    read_exactly(reinterpret_cast<char*>(&preamble) + sizeof kTag, sizeof preamble - sizeof kTag);
    check_preamble(preamble);
    version_ = preamble.version;
    file_bytes_ = preamble.file_bytes;

    if (const auto left = source_.available(); left && file_bytes_ > sizeof preamble + *left)
        throw Damage("it is truncated: it has " + with_commas(sizeof preamble + *left) +
                     " of its " + with_commas(file_bytes_) + " bytes");
    if (preamble.header_bytes > std::min(kMostHeaderBytes, file_bytes_))
        throw Damage("its header claims an impossible size of " +
                     with_commas(preamble.header_bytes) + " bytes");
    check_bytes("header", preamble.header_bytes);
    header_.resize(preamble.header_bytes);
    read_exactly(header_.data(), header_.size());
    if (checksum(header_.data(), header_.size()) != preamble.header_checksum)
        throw Damage("it is damaged: its header fails its checksum");
}

void Reader::set_sections(const std::vector<Fields>& sections) {
    uint64_t total = sizeof(Preamble) + header_.size();
    for (const Fields& fields : sections) {
        Section section{printable(fields.text("name")), fields.count("bytes"),
                        fields.text("checksums")};
        const uint64_t pieces = (section.size + kPieceBytes - 1) / kPieceBytes;
        if (section.checksums.size() != pieces * kChecksumDigits)
            throw Damage("its " + section.name + " section claims an impossible size of " +
                         with_commas(section.size));
        total += section.size;  // which the size of the header keeps from overflowing
        sections_.push_back(std::move(section));
    }
    if (total != file_bytes_)
        throw Damage("the sizes of its sections do not add up to its " + with_commas(file_bytes_) +
                     " bytes");
}

void Reader::check_count(const std::string& what, uint64_t count) const {
    if (limits_.loop > 0 && count > limits_.loop)
        throw Damage("it has " + with_commas(count) + " " + what +
                     ", and faiss.set_deserialization_loop_limit allows " +
                     with_commas(limits_.loop));
}

void Reader::check_bytes(const std::string& what, uint64_t size) const {
    if (size >= limits_.vector_bytes)
        throw Damage("its " + what + " has a size of " + with_commas(size) +
                     " bytes, and faiss.set_deserialization_vector_byte_limit allows fewer than " +
                     with_commas(limits_.vector_bytes));
}

bool Reader::wants_mapping(int flags) const {
    if ((flags & kMustMap) && !source_.is_file())
        throw Damage("IO_FLAG_MMAP needs a regular file; pass its name, or drop the flag");
    return source_.is_file() && (flags & (kMustMap | kMayMap));
}

void Reader::begin_section(const std::string& name) {
    if (begun_ == sections_.size() || sections_[begun_].name != name)
        throw Damage("its " + name + " section is missing");
    ++begun_;
    left_ = section().size;
}

void Reader::begin_sized_section(const std::string& name, uint64_t size) {
    begin_section(name);
    if (section().size != size)
        throw Damage("its " + name + " section has a size of " + with_commas(section().size) +
                     ", not " + with_commas(size));
}

void Reader::begin_array(const std::string& name, uint64_t count, size_t width) {
    if (count > UINT64_MAX / width)
        throw Damage("its " + name + " section cannot have " + with_commas(count) + " values");
    begin_sized_section(name, count * width);
    check_bytes(name + " section", count * width);
}

void Reader::end_section() const {
    if (left_ > 0)
        throw Damage("its " + section().name + " section has " + with_commas(left_) +
                     " bytes too many");
}

void Reader::finish() const {
    if (begun_ < sections_.size())
        throw Damage("its " + sections_[begun_].name + " section belongs to no index");
}

void Reader::read_exactly(void* out, size_t size) {
    if (source_.read(out, size) < size)
        throw Damage("it is truncated: it ends before the index does");
}

void Reader::read_piece() {
    const uint64_t start = section().size - left_;
    const size_t size = std::min<uint64_t>(left_, kPieceBytes);
    read_exactly(piece_.get(), size);
    if (section().checksums.compare(start / kPieceBytes * kChecksumDigits, kChecksumDigits,
                                    hex_checksum(piece_.get(), size)) != 0)
        throw Damage("it is damaged: bytes " + with_commas(start) + " to " +
                     with_commas(start + size) + " of its " + section().name +
                     " section fail their checksum");
    checked_ = {piece_.get(), size};
}

std::string_view Reader::read_some(uint64_t most) {
    if (left_ > 0 && checked_.empty()) read_piece();
    const std::string_view part = checked_.substr(0, most);
    checked_.remove_prefix(part.size());
    left_ -= part.size();
    return part;
}

void Reader::fill(void* out, size_t size) {
    if (size > left_) throw Damage("its " + section().name + " section is too short");
    for (size_t done = 0; done < size;) {
        const std::string_view part = read_some(size - done);
        std::memcpy(static_cast<char*>(out) + done, part.data(), part.size());
        done += part.size();
    }
}

std::shared_ptr<const uint8_t> Reader::map_section() {
    return source_.map(std::exchange(left_, 0));
}

}  // namespace vlq::format
