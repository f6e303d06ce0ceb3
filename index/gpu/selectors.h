// Faiss's selectors, as the device applies them.
#pragma once

#include <optional>

#include "gpu/search/pipeline.h"
#include "index/abi/objects.h"

namespace vlq {

// Empty unless it is one range, batch, array or bitmap selector, or the negation of one. That goes
// by the exact class, as a subclass may answer otherwise. Defined in python/gpu/ and library/gpu/.
std::optional<gpu::Filter> filter_for_device(abi::IDSelector selector);

}  // namespace vlq
