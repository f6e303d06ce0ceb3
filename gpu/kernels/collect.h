// From the keys that a scan kept to the vectors that they stand for.
#pragma once

#include "core/search/shortlist_rule.h"
#include "gpu/kernels/scan.h"

namespace vlq::gpu {

// Distances are in model space: |y - x|^2, or -<y, x> for a unit vector y.
struct Found {
    Key key;  // kNoKey after the last
    uint32_t cell, slot;
    float distance;
    float least;  // no vector with a greater key is nearer than this by its first code
};

// How far a second code has moved the distances of some vectors. See shortlist_rule.h.
struct Moves {
    __host__ __device__ void add(const Found& found) {
        const float move = found.distance - found.least;
        count += 1;
        sum += move;
        squares += double(move) * move;
        lowest = fminf(lowest, move);
    }

    // How much nearer it is likely to bring any other. Moves away count as spread, not as safety.
    __host__ __device__ float reach() const {
        const double mean = fmin(sum / count, 0.);
        const double deviation = sqrt(fmax(squares / count - mean * mean, 0.));
        return float(fmax(shortlist_rule::kDeviations * deviation - mean,
                          -shortlist_rule::kLargestMoves * lowest));
    }

    double count = 0, sum = 0, squares = 0;
    float lowest = 0;
};

// One dimension of y, less what a vector's first code stands for.
__device__ inline float first_code_error(const ModelView& model, const float* y,
                                         const Segment& segment, const Slot& slot, unsigned i) {
    const float c = model.centroid(segment.cell)[i], s = model.centroid(segment.neighbour)[i];
    const float r =
        model.decoded(i, [&](unsigned j) { return slot.pq_bits(j * model.nbits, model.nbits); });
    return y[i] - c - model.lambda(slot.lambda()) * (s - c) - model.gain(segment.cell) * r;
}

// Of the float32 sums in a distance from a query whose squared length is `norm`.
__device__ inline float float_error(const Segment& segment, float norm) {
    return 0x1p-19f * (norm + fabsf(segment.base));
}

// As on the CPU, a distance that is small beside its terms is taken afresh, to keep it within 0.2%.
__device__ inline bool is_doubtful(float distance, float error) {
    return !(error < 0.0018f * distance);
}

// Writes a page of scan.k results for each query, in the order of their keys.
void collect(Stream& stream, const ModelView& model, size_t n, const ChoiceTile& choice,
             const ScanTile& scan, Found* found);

}  // namespace vlq::gpu
