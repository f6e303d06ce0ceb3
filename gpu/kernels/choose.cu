#include <algorithm>
#include <cfloat>

#include "gpu/kernels/choose.h"
#include "gpu/kernels/select.cuh"

namespace vlq::gpu {
namespace {

// |y - c|^2 - |y|^2, or -<y, c>.
__device__ float distance_to(const ModelView& model, const float* products, unsigned cell) {
    return model.l2 ? model.centroid_norms[cell] - 2 * products[cell] : -products[cell];
}

__global__ void __launch_bounds__(kThreads, 4)
    choose_cells_kernel(ModelView model, ChoiceTile tile) {
    const size_t query = blockIdx.x;
    const float* products = tile.products + query * model.nlist;
    BlockSelect select(tile.nprobe, dynamic_shared, tile.overflow);
    select.offer_all(model.nlist, [&](unsigned cell) {
        return make_key(distance_to(model, products, cell), cell);
    });
    select.finish();
    for (unsigned i = threadIdx.x; i < tile.nprobe; i += kThreads)
        tile.cells[query * tile.nprobe + i] = int32_t(key_number(select[i]));
}

// A query numbers its lines probe * nedge + edge. Adjacent lanes take adjacent edges, so that all
// their loads but the neighbour's product are coalesced.
struct Line {
    __device__ Line(const ModelView& model, const StorageView& storage, const float* products,
                    unsigned cell, unsigned edge)
        : cell(cell),
          index(cell * model.nedge + edge),
          neighbour(unsigned(model.edges[index])),
          region(storage.regions[index]),
          distance(distance_to(model, products, cell)),
          difference(distance_to(model, products, neighbour) - distance) {}

    // See Summary. With e = |c - s|^2, the distance to an anchor is
    //   distance + lambda (difference + (lambda - 1) e),   least at lambda = (e - difference) / 2e.
    // For inner product e is absent, so an end is best.
    __device__ float score(const ModelView& model) const {
        const float low = model.lambda(region.summary.low),
                    high = model.lambda(region.summary.high);
        float e = 0, lambda = difference > 0 ? low : high;
        if (model.l2) {
            e = model.edge_norms[index];
            lambda = e > 0 ? (e - difference) / (e + e) : 0;
            if (!model.rank_whole_lines) lambda = fminf(fmaxf(lambda, low), high);
        }
        const float penalty = model.penalty_units[cell] * half_value(region.summary.penalty);
        return fminf(distance + lambda * (difference + (lambda - 1) * e) + penalty, FLT_MAX);
    }

    unsigned cell, index, neighbour;
    Region region;
    float distance, difference;
};

// One warp lays the regions end to end, 32 at a time.
template <class LineAt>
__device__ Plan lay_out(const ModelView& model, const StorageView& storage, const ChoiceTile& tile,
                        const BlockSelect& chosen, unsigned count, LineAt line_at) {
    const size_t query = blockIdx.x;
    uint32_t* const ends = tile.ends + query * tile.room();
    Plan plan{};
    for (unsigned first = 0; first < count; first += kLanes) {
        const unsigned i = first + lane(), number = key_number(chosen[min(i, count - 1)]);
        const Line line = line_at(number);
        const unsigned long long whole = i < count ? line.region.whole_size : 0;
        const unsigned long long through = plan.whole_size + warp_prefix_sum(whole);
        const unsigned long long room = tile.max_codes - min(through - whole, tile.max_codes);
        const uint32_t start = line.region.start,
                       size = i < count ? uint32_t(min(room, 0ull + line.region.size)) : 0;
        const uint32_t quads = size ? (start % 4 + size + 3) / 4 : 0;
        const uint32_t end = plan.quads + warp_prefix_sum(quads);
        const unsigned filled = __ballot_sync(kAllLanes, size > 0);
        if (size) {
            const unsigned rank = plan.segments + __popc(filled & lanes_below());
            const unsigned arena = line.cell / storage.cells_per_arena;
            ends[rank] = end;
            tile.segments[query * tile.room() + rank] = {
                start / 4 - (end - quads),
                line.distance + model.lambda_min * line.difference,
                model.lambda_step * line.difference,
                model.l2 ? model.bias_scales[line.cell] : 0,
                storage.arenas[arena].blocks,
                start,
                size,
                line.cell,
                line.neighbour,
                number % model.nedge,
                arena};
        }
        plan.segments += __popc(filled);
        plan.vectors += size;
        uint32_t* visits = tile.visited + query * tile.nprobe + number / model.nedge;
        plan.cells += __popc(__ballot_sync(kAllLanes, i < count && atomicAdd(visits, 1u) == 0));
        plan.whole_size = __shfl_sync(kAllLanes, through, kLanes - 1);
        plan.quads = __shfl_sync(kAllLanes, end, kLanes - 1);
    }
    __syncwarp();
    ends[max(plan.segments, 1u) - 1 + lane()] = UINT32_MAX;
    plan.vectors = warp_sum(plan.vectors);
    return plan;
}

__global__ void __launch_bounds__(kThreads, 4)
    choose_regions_kernel(ModelView model, StorageView storage, ChoiceTile tile) {
    const size_t query = blockIdx.x;
    const int32_t* cells = tile.cells + query * tile.nprobe;
    const auto line_at = [&](unsigned number) {
        return Line(model, storage, tile.products + query * model.nlist,
                    unsigned(cells[number / model.nedge]), number % model.nedge);
    };
    for (unsigned i = threadIdx.x; i < tile.nprobe; i += kThreads)
        tile.visited[query * tile.nprobe + i] = 0;

    BlockSelect select(tile.budget, dynamic_shared, tile.overflow);
    const unsigned lines = tile.units[query].finite ? tile.nprobe * model.nedge : 0;
    select.offer_all(lines, [&](unsigned number) {
        if (cells[number / model.nedge] < 0) return kNoKey;
        const Line line = line_at(number);
        return line.region.whole_size ? make_key(line.score(model), number) : kNoKey;
    });
    const unsigned count = select.finish();
    if (warp() > 0) return;
    const Plan plan = lay_out(model, storage, tile, select, count, line_at);
    if (lane() == 0) tile.plans[query] = plan;
}

// The two selections share the overflow memory, but each uses it only if it must.
ChoiceTile for_selecting(size_t k, ChoiceTile tile) {
    if (!BlockSelect::overflow_keys(k)) tile.overflow = nullptr;
    return tile;
}

}  // namespace

size_t choice_overflow(const ChoiceTile& tile) {
    return BlockSelect::overflow_keys(std::max(tile.nprobe, tile.budget));
}

void choose_cells(Stream& stream, const ModelView& model, size_t n, const ChoiceTile& tile) {
    const ChoiceTile own = for_selecting(tile.nprobe, tile);
    stream.launch(choose_cells_kernel, unsigned(n), kThreads,
                  BlockSelect::shared_bytes(tile.nprobe, own.overflow), model, own);
}

void choose_regions(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                    const ChoiceTile& tile) {
    const ChoiceTile own = for_selecting(tile.budget, tile);
    stream.launch(choose_regions_kernel, unsigned(n), kThreads,
                  BlockSelect::shared_bytes(tile.budget, own.overflow), model, storage, own);
}

}  // namespace vlq::gpu
