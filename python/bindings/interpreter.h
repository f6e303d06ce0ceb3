// Calls into Python, from any thread.
#pragma once

#include <memory>

#include "core/model/shape.h"

namespace vlq {

// Runs faiss_vlq._index.train.train_at. If that raises, this throws and leaves Python's error set,
// so that a caller in Python gets the original exception.
void train_in_python(void* index, size_t n, const float* x, const idx_t* cells);
// The same for train_with_queries_at.
void train_with_queries_in_python(void* index, size_t n, const float* x, size_t query_count,
                                  const float* queries);

// A reference to the Python object at this address.
std::shared_ptr<const void> hold_python_object(void* object);

}  // namespace vlq
