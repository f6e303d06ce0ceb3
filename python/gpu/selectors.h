// Faiss's selectors, as the device applies them.
#pragma once

#include <optional>

#include "gpu/search/pipeline.h"

namespace vlq {

// Empty unless the filter is one range, batch, array or bitmap selector, or the negation of one.
std::optional<gpu::Filter> filter_for_device(const std::function<bool(idx_t)>& filter);

}  // namespace vlq
