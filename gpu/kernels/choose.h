// Each query's nearest cells, and the best of their regions.
#pragma once

#include "gpu/kernels/key.h"
#include "gpu/kernels/space.h"

namespace vlq::gpu {

// A chosen region that holds vectors. A query's segments are laid end to end, best first, so that a
// scan can share out that sequence without regard to where regions end. The sequence is of the
// whole quads that cover each region, and a position in it counts their slots.
struct alignas(16) Segment {
    uint32_t shift;  // a quad's number in its arena, less that in the sequence, modulo 2^32
    // The part of a score that is linear in the lambda byte, less a constant of the query.
    float base, slope;
    float bias_scale;
    uint8_t* blocks;       // of its arena
    uint32_t start, size;  // the slots that count
    uint32_t cell, neighbour, edge, arena;

    __device__ uint32_t slot(uint32_t position) const { return position + 4 * shift; }
};

// What a query is to scan.
struct Plan {
    uint32_t segments, quads;
    uint32_t vectors;  // at most max_codes
    uint32_t cells;    // in which a region was chosen
    // The vectors in the chosen regions of the whole index, of which this may be a shard.
    unsigned long long whole_size;
};

struct ChoiceTile {
    unsigned nprobe, budget;
    unsigned splits;  // the blocks that share a query's centroids
    unsigned long long max_codes;
    Units* units;       // n
    float* products;    // n x nlist: <y, centroid>
    int32_t* cells;     // n x nprobe; -1 for none
    Key* partial;       // n x splits x nprobe
    Key* overflow;      // n x choice_overflow()
    uint32_t* visited;  // n x nprobe, for counting cells
    Segment* segments;  // n x room()
    // n x room(): the quad after each segment. From the last segment on they are UINT32_MAX, for as
    // far as a warp that reads 32 at once may look.
    uint32_t* ends;
    Plan* plans;  // n

    __host__ __device__ size_t room() const { return size_t(budget) + 32; }

    // The segment that holds one of a query's quads. A tile has fewer than 2^32.
    __device__ unsigned segment_of(size_t query, uint32_t quad) const {
        unsigned first = unsigned(query * room());
        for (unsigned count = plans[query].segments; count;) {
            const unsigned half = count / 2;
            const bool beyond = ends[first + half] <= quad;
            first += beyond ? half + 1 : 0;
            count = beyond ? count - half - 1 : half;
        }
        return first;
    }
};

// Keys of global memory that a query needs, when its selections do not fit shared memory.
size_t choice_overflow(const Limits& limits, const ChoiceTile& tile);

// The best ChoiceTile::splits for n queries.
unsigned choice_splits(const Limits& limits, const ModelView& model, const ChoiceTile& tile,
                       size_t n);

void choose_cells(Stream& stream, const ModelView& model, size_t n, const ChoiceTile& tile);

void choose_regions(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                    const ChoiceTile& tile);

}  // namespace vlq::gpu
