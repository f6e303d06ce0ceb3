#include "index/heaps.h"

#include <tuple>
#include <utility>

namespace vlq {

void add_to_heaps(Metric metric, size_t n, size_t k, const float* distances, const idx_t* labels,
                  float* heap_distances, idx_t* heap_labels) {
    using Result = std::pair<float, idx_t>;
    const auto worse = [metric](const Result& a, const Result& b) {
        return metric == Metric::inner_product ? a < b : a > b;
    };
    for (size_t i = 0; i < n * k; ++i) {
        float* const keys = heap_distances + i / k * k;
        idx_t* const ids = heap_labels + i / k * k;
        const auto at = [=](size_t node) { return Result(keys[node], ids[node]); };
        const Result result(distances[i], labels[i]);
        if (labels[i] < 0 || keys[0] == distances[i] || !worse(at(0), result)) continue;
        size_t node = 0;
        for (size_t child; (child = 2 * node + 1) < k; node = child) {
            if (child + 1 < k && worse(at(child + 1), at(child))) ++child;
            if (!worse(at(child), result)) break;
            std::tie(keys[node], ids[node]) = at(child);
        }
        std::tie(keys[node], ids[node]) = result;
    }
}

}  // namespace vlq
