// The outer layer of an index file: a header, then checksummed sections. See docs/file-format.md.
//
// Every checksum comes before the bytes that it covers. So no byte is used before it is checked,
// even from a pipe, and a section still lies in one piece, ready to be mapped.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

namespace vlq::format {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__,
              "numbers are stored as they lie in memory");

constexpr char kTag[4] = {'V', 'L', 'Q', 'i'};
constexpr uint32_t kVersion = 4;
constexpr size_t kPieceBytes = size_t(1) << 20;  // each piece of a section has its own checksum
constexpr size_t kChecksumDigits = 16;

struct Preamble {
    char tag[4];
    uint32_t version;
    uint64_t header_bytes;
    uint64_t file_bytes;
    uint64_t header_checksum;
    uint64_t own_checksum;  // of the fields above
};
static_assert(sizeof(Preamble) == 40);

// XXH3, 64 bits. The plugin takes it from Python's xxhash, and the C++ library from xxhash.h.
uint64_t checksum(const void* data, size_t size);

inline uint64_t checksum_of(const Preamble& preamble) {
    return checksum(&preamble, offsetof(Preamble, own_checksum));
}

inline std::string hex_checksum(const void* data, size_t size) {
    uint64_t value = checksum(data, size);
    std::string digits(kChecksumDigits, '0');
    for (size_t i = kChecksumDigits; i-- > 0; value >>= 4)
        digits[i] = "0123456789abcdef"[value & 15];
    return digits;
}

}  // namespace vlq::format
