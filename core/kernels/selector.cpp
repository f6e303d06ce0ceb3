#include "core/kernels/selector.h"

#include <algorithm>

namespace vlq {

namespace {

// The k-th least of the minima of 4k groups has about 1.15k values at or below it. Returns 0 if
// there are too few values to gain by that.
size_t groups_for(size_t n, size_t k) {
    const size_t groups = round_up(4 * std::min(k, n), kPanel);
    return n >= 2 * groups ? groups : 0;
}

}  // namespace

float Selector::limit(const float* values, size_t n, size_t k) {
    const size_t groups = groups_for(n, k), slack = k / 8 + 1;
    if (!groups) return kernels().kth_limit(values, n, k, slack);
    float* minima = at_least(values_, groups);
    kernels().fold_minima(values, n, groups, minima);
    return kernels().kth_limit(minima, groups, k, slack);
}

size_t Selector::choose(const float* values, size_t n, size_t k, uint32_t* out) {
    if (n == 0 || k == 0) return 0;
    const float first =
        groups_for(n, k) ? limit(values, n, k) : kernels().kth_limit(values, n, k, 0);
    const size_t count = kernels().indices_at_most(values, n, first, out);
    if (count <= k) return count;

    float* near = at_least(values_, count + kPanel);
    for (size_t i = 0; i < count; ++i) near[i] = values[out[i]];
    const float last = kernels().kth_limit(near, pad(near, count), k, 0);
    size_t equals = k, kept = 0;  // how many of those at `last` there is room for
    for (size_t i = 0; i < count; ++i) equals -= near[i] < last;
    for (size_t i = 0; i < count; ++i) {
        const bool tie = (near[i] == last) & (equals > 0);
        out[kept] = out[i];
        kept += (near[i] < last) | tie;
        equals -= tie;
    }
    return kept;
}

}  // namespace vlq
