// Loops on OpenMP threads that can throw and be interrupted.
#pragma once

#include <cstddef>
#include <functional>

namespace vlq {

// Called on the caller's thread every 50 ms or so of a long loop. It throws to stop the loop.
using Poll = std::function<void()>;

using RangeBody = std::function<void(size_t begin, size_t end)>;

// Runs a body over [0, n) in pieces of at most `grain`. Each thread calls `make_body` once, so a
// body can own scratch memory. The first exception stops all threads and is rethrown.
void parallel_with_scratch(size_t n, size_t grain, const Poll& poll,
                           const std::function<RangeBody()>& make_body);

inline void parallel_for(size_t n, size_t grain, const Poll& poll, const RangeBody& body) {
    parallel_with_scratch(n, grain, poll, [&] { return body; });
}

size_t thread_count();

}  // namespace vlq
