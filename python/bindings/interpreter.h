// Calls into Python, from any thread.
#pragma once

#include <memory>

namespace vlq {

// A reference to the Python object at this address.
std::shared_ptr<const void> hold_python_object(void* object);

}  // namespace vlq
