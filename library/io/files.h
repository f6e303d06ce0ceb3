// Opening and replacing named files. Failures are std::system_errors.
#pragma once

#include <cstdio>
#include <functional>
#include <memory>
#include <string>

namespace vlq::io {

struct Close {
    void operator()(FILE* file) const { std::fclose(file); }
};
using File = std::unique_ptr<FILE, Close>;

[[noreturn]] void fail_with_errno();

File open_file(const char* path, const char* mode);
bool is_regular(FILE* file);

// Has `write` fill a new file beside `path`, which is then synced and renamed to it. So a failure
// leaves the old file, and a reader that has it mapped is not hurt. A pipe is simply written to.
void replace_file(const char* path, const std::function<void(FILE*)>& write);

}  // namespace vlq::io
