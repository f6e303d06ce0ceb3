#include "format/source.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <system_error>

namespace vlq::format {
namespace {

[[noreturn]] void fail(const char* what) {
    throw std::system_error(errno, std::generic_category(), what);
}

size_t read_at(int descriptor, uint64_t position, char* out, size_t size) {
    size_t done = 0;
    while (done < size) {
        const ssize_t count = pread(descriptor, out + done, size - done, off_t(position + done));
        if (count == 0) break;
        if (count > 0)
            done += size_t(count);
        else if (errno != EINTR)
            fail("reading the index file failed");
    }
    return done;
}

}  // namespace

Source Source::file(int descriptor, uint64_t position) {
    struct stat status;
    if (fstat(descriptor, &status) != 0) fail("reading the index file failed");
    Source source;
    source.descriptor_ = descriptor;
    source.position_ = position;
    source.end_ = uint64_t(status.st_size);
    return source;
}

Source Source::stream(Read read, int64_t available) {
    Source source;
    source.read_ = std::move(read);
    if (available >= 0) source.end_ = uint64_t(available);
    return source;
}

std::optional<uint64_t> Source::available() const {
    if (!end_) return std::nullopt;
    return *end_ - std::min(position_, *end_);
}

size_t Source::read(void* out, size_t size) {
    if (size == 0) return 0;
    const size_t count = is_file() ? read_at(descriptor_, position_, static_cast<char*>(out), size)
                                   : read_(out, size);
    position_ += count;
    return count;
}

std::shared_ptr<const uint8_t> Source::map(uint64_t size) {
    const uint64_t lead = position_ % uint64_t(sysconf(_SC_PAGESIZE));
    const size_t length = lead + size;
    void* const start =
        mmap(nullptr, length, PROT_READ, MAP_SHARED, descriptor_, off_t(position_ - lead));
    if (start == MAP_FAILED) fail("mapping the index file failed");
    position_ += size;
    return {static_cast<const uint8_t*>(start) + lead,
            [start, length](const uint8_t*) { munmap(start, length); }};
}

}  // namespace vlq::format
