// The string ids in a file's trailer. See docs/file-format.md.
#include <faiss_vlq/StringIds.h>
#include <unistd.h>

#include <cstring>

#include "format/container.h"
#include "format/source.h"
#include "io/errors.h"
#include "io/files.h"
#include "io/json.h"

namespace faiss_vlq {
namespace {

namespace format = vlq::format;
namespace io = vlq::io;
using format::Damage;

constexpr std::string_view kNoteTag = "VLQnote1", kStringsTag = "VLQnames";

struct Footer {
    uint32_t note_bytes, note_crc;
    char tag[kNoteTag.size()];
};

// zlib's, which is not worth a dependency for one short note.
uint32_t crc32(std::string_view text) {
    constexpr uint32_t kPolynomial = 0xedb88320;
    uint32_t crc = UINT32_MAX;
    for (const char byte : text) {
        crc ^= uint8_t(byte);
        for (int bit = 0; bit < 8; ++bit) crc = crc & 1 ? crc >> 1 ^ kPolynomial : crc >> 1;
    }
    return ~crc;
}

std::string bytes_at(int descriptor, uint64_t position, size_t size) {
    std::string bytes(size, '\0');
    bytes.resize(format::Source::file(descriptor, position).read(bytes.data(), size));
    return bytes;
}

// For a file that does not end in a note. Only an index in our format says where it ends.
void check_has_no_trailer(int descriptor) {
    format::Preamble preamble{};
    format::Source::file(descriptor, 0).read(&preamble, sizeof preamble);
    if (preamble.own_checksum != format::checksum_of(preamble)) return;
    const std::string next = bytes_at(descriptor, preamble.file_bytes - 1, 1 + kStringsTag.size());
    const bool begins_strings = next.size() > 1 && kStringsTag.rfind(next.substr(1), 0) == 0;
    if (next.empty() || begins_strings) throw Damage("it is truncated: it ends before its ids do");
}

}  // namespace

StringIds::StringIds(const char* path) {
    io::naming_errors("read", path, [&] { read(fileno(io::open_file(path, "rbe").get())); });
}

StringIds::StringIds(FILE* file) {
    io::naming_errors("read", "", [&] { read(fileno(file)); });
}

void StringIds::read(int descriptor) {
    if (lseek(descriptor, 0, SEEK_CUR) < 0) throw Damage("string ids need a regular file");
    uint64_t end = *format::Source::file(descriptor, 0).available();
    Footer footer{};
    if (end >= sizeof footer) {
        end -= sizeof footer;
        format::Source::file(descriptor, end).read(&footer, sizeof footer);
    }
    if (std::string_view(footer.tag, sizeof footer.tag) != kNoteTag)
        return check_has_no_trailer(descriptor);

    const Damage bad_note("the note at its end is damaged; build it again");
    if (footer.note_bytes > end) throw bad_note;
    end -= footer.note_bytes;
    const std::string text = bytes_at(descriptor, end, footer.note_bytes);
    const io::Json note = io::Json::parse(text, nullptr, /*allow_exceptions=*/false);
    if (crc32(text) != footer.note_crc || !note.is_object()) throw bad_note;
    if (!note.contains("strings")) return;

    const format::Fields facts = io::fields_of(note["strings"]);
    first_ = facts.count("first");
    count_ = facts.count("count");
    text_bytes_ = facts.count("bytes");
    const uint64_t size = kStringsTag.size() + sizeof(uint64_t) * (count_ + 1) + text_bytes_;
    if (count_ > end / sizeof(uint64_t) || text_bytes_ > end || size > end)
        throw Damage("it is damaged: its string ids are not of the size that its note gives");
    data_ = format::Source::file(descriptor, end - size).map(size);
    if (format::hex_checksum(data_.get(), size) != facts.text("checksum"))
        throw Damage("it is damaged: its string ids fail their checksum");
}

std::string_view StringIds::operator[](faiss::idx_t label) const {
    const uint64_t place = uint64_t(label) - first_;
    if (label < 0 || place >= count_) return {};
    const char* const offsets = reinterpret_cast<const char*>(data_.get()) + kStringsTag.size();
    const char* const text = offsets + sizeof(uint64_t) * (count_ + 1);
    uint64_t bounds[2];
    std::memcpy(bounds, offsets + sizeof(uint64_t) * place, sizeof bounds);
    if (bounds[0] > bounds[1] || bounds[1] > text_bytes_)
        throw faiss::FaissException("the string id of label " + std::to_string(label) +
                                    " is damaged");
    return {text + bounds[0], bounds[1] - bounds[0]};
}

std::optional<faiss::idx_t> StringIds::label_of(std::string_view id) const {
    if (id.empty()) return std::nullopt;
    for (uint64_t label = first_; label < first_ + count_; ++label)
        if ((*this)[faiss::idx_t(label)] == id) return faiss::idx_t(label);
    return std::nullopt;
}

}  // namespace faiss_vlq
