// What the index asks of the process that it runs in.
#pragma once

#include "core/model/shape.h"

namespace vlq {

// One switch, Faiss's SIMDConfig, sets the instruction set of both libraries, where Faiss has it.
// Cheap enough to begin every call with.
void follow_faiss_simd_level();

// Runs faiss_vlq._index.train.train_at. If that raises, this throws and leaves Python's error set,
// so that a caller in Python gets the original exception. In the C++ library it only throws.
void train_in_python(void* index, size_t n, const float* x, const idx_t* cells);
// The same for train_with_queries_at.
void train_with_queries_in_python(void* index, size_t n, const float* x, size_t query_count,
                                  const float* queries);

namespace abi {

// Throws if Faiss's InterruptCallback wants the work stopped, as it does after Ctrl-C.
void check_interrupt();

// Turns the exception being handled into a FaissException. That is the type which Faiss's Python
// layer reports as it is, and for which it lets a pending Python error through.
[[noreturn]] void rethrow_for_faiss();

}  // namespace abi
}  // namespace vlq
