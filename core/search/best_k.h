// The best k of some hits, in the form that Faiss returns them.
#pragma once

#include <algorithm>
#include <cfloat>

#include "core/search/search.h"

namespace vlq {

// Writes k results: the best first, equal ones by id, and then -1 at +-FLT_MAX for those that are
// missing. It reorders `hits`, whose distances are the metric's own and not NaN.
inline void write_best(std::vector<Hit>& hits, size_t k, Metric metric, float* distances,
                       idx_t* labels) {
    const float sign = metric == Metric::l2 ? 1 : -1;
    const size_t count = std::min(k, hits.size());
    std::partial_sort(hits.begin(), hits.begin() + count, hits.end(),
                      [sign](const Hit& a, const Hit& b) {
                          if (a.distance == b.distance) return a.id < b.id;
                          return sign * a.distance < sign * b.distance;
                      });
    for (size_t i = 0; i < k; ++i) {
        const Hit hit = i < count ? hits[i] : Hit{sign * FLT_MAX, -1};
        distances[i] = hit.distance;
        labels[i] = hit.id;
    }
}

}  // namespace vlq
