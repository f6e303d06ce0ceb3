#include "io/files.h"

#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <random>
#include <system_error>
#include <tuple>

namespace vlq::io {
namespace {

namespace fs = std::filesystem;

// A link may lead to a file that is yet to be made.
fs::path past_links(fs::path path) {
    constexpr int kMostLinks = 40;  // as in Linux
    for (int count = 0; fs::is_symlink(path); ++count) {
        if (count == kMostLinks) throw std::system_error(ELOOP, std::generic_category());
        path = path.parent_path() / fs::read_symlink(path);
    }
    return fs::absolute(path);
}

void copy_permissions(const struct stat& old, int descriptor) {
    // Only root may give a file away, but a member of its group may keep that.
    if (fchown(descriptor, old.st_uid, old.st_gid) != 0)
        std::ignore = fchown(descriptor, uid_t(-1), old.st_gid);
    if (fchmod(descriptor, old.st_mode & ALLPERMS) != 0) fail_with_errno();
}

}  // namespace

void fail_with_errno() { throw std::system_error(errno, std::generic_category()); }

File open_file(const char* path, const char* mode) {
    File file(std::fopen(path, mode));
    if (!file) fail_with_errno();
    return file;
}

bool is_regular(FILE* file) {
    struct stat status;
    return fstat(fileno(file), &status) == 0 && S_ISREG(status.st_mode);
}

void replace_file(const char* path, const std::function<void(FILE*)>& write) {
    struct stat old;
    const bool exists = stat(path, &old) == 0;
    if (exists && !S_ISREG(old.st_mode)) {
        const File file = open_file(path, "wbe");
        write(file.get());
        if (std::fflush(file.get()) != 0) fail_with_errno();
        return;
    }
    if (exists && access(path, W_OK) != 0) fail_with_errno();

    const fs::path target = past_links(path), folder = target.parent_path();
    const fs::path aside = folder / (".faiss-vlq-" + std::to_string(std::random_device()()));
    const File file = open_file(aside.c_str(), "wbxe");
    try {
        if (exists) copy_permissions(old, fileno(file.get()));
        write(file.get());
        if (std::fflush(file.get()) != 0 || fsync(fileno(file.get())) != 0) fail_with_errno();
        if (std::rename(aside.c_str(), target.c_str()) != 0) fail_with_errno();
    } catch (...) {
        std::remove(aside.c_str());
        throw;
    }
    // The new file is whole by now. This makes its name last too, where the folder allows it.
    if (const File entries{std::fopen(folder.c_str(), "re")}) fsync(fileno(entries.get()));
}

}  // namespace vlq::io
