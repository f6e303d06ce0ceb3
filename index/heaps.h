// Results kept in Faiss's binary heaps, which have the worst of a query's k on top.
#pragma once

#include "core/model/shape.h"

namespace vlq {

// Each of the n x k results that beats the top of its query's heap takes its place.
void add_to_heaps(Metric metric, size_t n, size_t k, const float* distances, const idx_t* labels,
                  float* heap_distances, idx_t* heap_labels);

}  // namespace vlq
