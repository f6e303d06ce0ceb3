// From a page of found vectors to a query's row of Faiss's D and I.
#pragma once

#include "gpu/kernels/collect.h"

namespace vlq::gpu {

struct alignas(16) Result {
    idx_t id;
    float distance;

    __device__ bool operator<(const Result& other) const {
        return distance != other.distance ? distance < other.distance : id < other.id;
    }
};

// Of all tiles, so that the host has nothing to do for a query that its first page settles.
struct Totals {
    unsigned long long cells, scanned;
    unsigned unsettled;
};

struct Unsettled {
    uint32_t query;
    bool starved;  // it needs more regions; otherwise, more than its page
};

struct ResultTile {
    size_t k;
    bool pairs;      // ids are cell << 32 | position
    bool may_widen;  // the probed cells have regions that were not chosen
    bool may_go_on;  // past this page
    uint32_t first_query;
    Result* overflow;  // n x results_overflow()
    float* distances;  // n x k
    idx_t* labels;     // n x k
    Totals* totals;
    Unsettled* unsettled;  // with room for the queries of all tiles
};

// Results of global memory that a query needs, when its page does not fit shared memory.
size_t results_overflow(const Limits& limits, unsigned page);

void write_results(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                   const ChoiceTile& choice, const ScanTile& scan, const Found* found,
                   const ResultTile& tile);

}  // namespace vlq::gpu
