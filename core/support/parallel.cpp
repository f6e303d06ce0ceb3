#include "core/support/parallel.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <exception>

// The two calls we need, declared here because clang's omp.h belongs to another runtime.
extern "C" int omp_get_max_threads();
extern "C" int omp_get_thread_num();

namespace vlq {

size_t thread_count() { return size_t(omp_get_max_threads()); }

void parallel_with_scratch(size_t n, size_t grain, const Poll& poll,
                           const std::function<RangeBody()>& make_body) {
    using Clock = std::chrono::steady_clock;
    constexpr std::chrono::milliseconds kPollPeriod{50};
    if (n == 0) return;
    if (n <= grain) return make_body()(0, n);

    std::atomic<size_t> next{0};
    std::atomic<bool> failed{false};
    std::exception_ptr failure;
#pragma omp parallel
    try {
        const bool polls = poll && omp_get_thread_num() == 0;
        auto polled = Clock::now();
        RangeBody body;
        for (size_t begin; !failed && (begin = next.fetch_add(grain)) < n;) {
            if (!body) body = make_body();
            body(begin, std::min(n, begin + grain));
            if (polls && Clock::now() - polled > kPollPeriod) {
                poll();
                polled = Clock::now();
            }
        }
    } catch (...) {
        if (!failed.exchange(true)) failure = std::current_exception();
    }
    if (failure) std::rethrow_exception(failure);
}

}  // namespace vlq
