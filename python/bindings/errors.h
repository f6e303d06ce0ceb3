// C++ exceptions as Python's.
#pragma once

#include <exception>

namespace vlq {

// Needs the GIL. An error that is already set, as by Ctrl-C, stays.
void set_python_error(const std::exception_ptr& error);

}  // namespace vlq
