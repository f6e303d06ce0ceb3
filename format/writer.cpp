#include "format/writer.h"

#include <algorithm>
#include <cstring>

#include "format/container.h"

namespace vlq::format {
namespace {

// Runs `emit`, and hands on what it writes as whole pieces and a last, shorter one.
void in_pieces(const Emit& emit, const Write& take) {
    std::vector<char> piece;
    piece.reserve(kPieceBytes);
    emit([&](const void* data, size_t size) {
        const char* next = static_cast<const char*>(data);
        while (size > 0) {
            const size_t part = std::min(size, kPieceBytes - piece.size());
            piece.insert(piece.end(), next, next + part);
            next += part;
            size -= part;
            if (piece.size() < kPieceBytes) continue;
            take(piece.data(), piece.size());
            piece.clear();
        }
    });
    if (!piece.empty()) take(piece.data(), piece.size());
}

}  // namespace

void Writer::add(const std::string& name, Emit emit) {
    Section section{name, std::move(emit), 0, {}};
    in_pieces(section.emit, [&](const void* data, size_t size) {
        section.size += size;
        section.checksums += hex_checksum(data, size);
    });
    sections_.push_back(std::move(section));
}

std::vector<Fields> Writer::sections() const {
    std::vector<Fields> table;
    for (const Section& section : sections_) {
        Fields& fields = table.emplace_back();
        fields.set("name", section.name);
        fields.set_count("bytes", section.size);
        fields.set("checksums", section.checksums);
    }
    return table;
}

void Writer::write(const std::string& header, const Write& write) const {
    Preamble preamble{};
    std::memcpy(preamble.tag, kTag, sizeof kTag);
    preamble.version = kVersion;
    preamble.header_bytes = header.size();
    preamble.file_bytes = sizeof preamble + header.size();
    for (const Section& section : sections_) preamble.file_bytes += section.size;
    preamble.header_checksum = checksum(header.data(), header.size());
    preamble.own_checksum = checksum_of(preamble);
    write(&preamble, sizeof preamble);
    write(header.data(), header.size());

    for (const Section& section : sections_) {
        std::string checksums;
        in_pieces(section.emit, [&](const void* data, size_t size) {
            checksums += hex_checksum(data, size);
            write(data, size);
        });
        if (checksums != section.checksums)
            throw std::runtime_error("the index's " + section.name +
                                     " changed while it was being saved; let the other thread "
                                     "finish, then save it again");
    }
}

}  // namespace vlq::format
