#include <faiss/impl/io.h>
#include <faiss_vlq/index_io.h>

#include <cerrno>
#include <filesystem>

#include "format/container.h"
#include "io/errors.h"
#include "io/files.h"
#include "io/tree.h"
#include "io/wrappers.h"

namespace faiss_vlq {
namespace {

namespace format = vlq::format;
namespace io = vlq::io;

// A stream cannot be rewound, so this gives Faiss the bytes that were looked at, and then the rest.
struct ResumedReader : faiss::IOReader {
    std::string start;
    faiss::IOReader& rest;

    ResumedReader(std::string start, faiss::IOReader& rest) : start(std::move(start)), rest(rest) {
        name = rest.name;
    }

    size_t operator()(void* out, size_t size, size_t count) override {
        if (start.empty() || size * count == 0) return rest(out, size, count);
        size_t done = start.copy(static_cast<char*>(out), size * count);
        start.erase(0, done);
        if (done < size * count)
            done += rest(static_cast<char*>(out) + done, 1, size * count - done);
        return done / size;
    }
};

bool is_our_tag(std::string_view start) {
    return start == std::string_view(format::kTag, sizeof format::kTag);
}

std::string read_start(faiss::IOReader& stream) {
    std::string start(sizeof format::kTag, '\0');
    start.resize(stream(start.data(), 1, start.size()));
    return start;
}

bool is_our_file(const char* path) {
    std::error_code ignored;
    if (!std::filesystem::is_regular_file(path, ignored)) return false;
    const io::File file(std::fopen(path, "rbe"));
    if (!file) return false;
    faiss::FileIOReader stream(file.get());
    return is_our_tag(read_start(stream));
}

FILE* regular_file_of(faiss::IOReader& stream) {
    const auto* const reader = dynamic_cast<faiss::FileIOReader*>(&stream);
    return reader && io::is_regular(reader->f) ? reader->f : nullptr;
}

format::Source source_of(faiss::IOReader& stream) {
    if (FILE* const file = regular_file_of(stream))
        return format::Source::file(fileno(file), uint64_t(ftello(file)));
    const auto* const vector = dynamic_cast<faiss::VectorIOReader*>(&stream);
    return format::Source::stream(
        [&stream](void* out, size_t size) { return stream(out, 1, size); },
        vector ? int64_t(vector->data.size() - vector->rp) : -1);
}

faiss::Index* read_any(faiss::IOReader& stream, int flags) {
    FILE* const file = regular_file_of(stream);
    const std::string start = read_start(stream);
    if (is_our_tag(start)) {
        format::Reader reader(source_of(stream), {});
        std::unique_ptr<faiss::Index> index = io::read_tree(reader, flags);
        if (file && fseeko(file, off_t(reader.position()), SEEK_SET) != 0) io::fail_with_errno();
        return index.release();
    }
    if (!file) {
        ResumedReader resumed(start, stream);
        return faiss::read_index(&resumed, flags);
    }
    if (fseeko(file, -off_t(start.size()), SEEK_CUR) != 0) io::fail_with_errno();
    return faiss::read_index(&stream, flags);  // which needs the file itself to map it
}

void write_any(const faiss::Index* index, faiss::IOWriter& stream, int flags) {
    if (!io::holds_vlq(index)) return faiss::write_index(index, &stream, flags);
    io::write_tree(*index, [&stream](const void* data, size_t size) {
        errno = 0;
        if (stream(data, 1, size) == size) return;
        if (errno != 0) io::fail_with_errno();
        throw std::runtime_error("the writer took fewer bytes than it was given");
    });
}

}  // namespace

faiss::Index* read_index(const char* path, int io_flags) {
    std::error_code ignored;
    if (std::filesystem::is_regular_file(path, ignored) && !is_our_file(path))
        return faiss::read_index(path, io_flags);
    return io::naming_errors("read", path, [&] {
        const io::File file = io::open_file(path, "rbe");
        faiss::FileIOReader stream(file.get());
        stream.name = path;
        return read_any(stream, io_flags);
    });
}

faiss::Index* read_index(FILE* file, int io_flags) {
    faiss::FileIOReader stream(file);
    return faiss_vlq::read_index(&stream, io_flags);
}

faiss::Index* read_index(faiss::IOReader* reader, int io_flags) {
    return io::naming_errors("read", reader->name, [&] { return read_any(*reader, io_flags); });
}

void write_index(const faiss::Index* index, const char* path, int io_flags) {
    // Faiss would overwrite one of our files in place, under any reader that has it mapped.
    if (!io::holds_vlq(index) && !is_our_file(path))
        return faiss::write_index(index, path, io_flags);
    io::naming_errors("write", path, [&] {
        io::replace_file(path, [&](FILE* file) {
            faiss::FileIOWriter stream(file);
            write_any(index, stream, io_flags);
        });
    });
}

void write_index(const faiss::Index* index, FILE* file, int io_flags) {
    faiss::FileIOWriter stream(file);
    faiss_vlq::write_index(index, &stream, io_flags);
}

void write_index(const faiss::Index* index, faiss::IOWriter* writer, int io_flags) {
    io::naming_errors("write", writer->name, [&] { write_any(index, *writer, io_flags); });
}

}  // namespace faiss_vlq
