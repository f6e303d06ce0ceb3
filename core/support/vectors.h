// Arithmetic on single vectors. It is the same code at every SIMD level, and so the same result.
#pragma once

#include <cstddef>
#include <cstring>

namespace vlq {

// The sum of term(i) for i in [0, d), in independent lanes that the compiler can vectorise.
template <class Term>
inline float sum_over(size_t d, Term term) {
    constexpr size_t kLanes = 8;
    float lanes[kLanes] = {};
    size_t i = 0;
    for (; i + kLanes <= d; i += kLanes) {
#pragma omp simd
        for (size_t lane = 0; lane < kLanes; ++lane) lanes[lane] += term(i + lane);
    }
    float sum = ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) +
                ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
    for (; i < d; ++i) sum += term(i);
    return sum;
}

inline float dot(const float* a, const float* b, size_t d) {
    return sum_over(d, [=](size_t i) { return a[i] * b[i]; });
}

inline float squared_distance(const float* a, const float* b, size_t d) {
    return sum_over(d, [=](size_t i) { return (a[i] - b[i]) * (a[i] - b[i]); });
}

}  // namespace vlq
