#include "gpu/kernels/results.h"
#include "gpu/kernels/sort.cuh"

namespace vlq::gpu {
namespace {

__device__ idx_t pair_of(const ModelView& model, const StorageView& storage, const Found& found) {
    const Region* region = storage.regions + size_t(found.cell) * model.nedge;
    uint32_t before = 0;
    for (; found.slot - region->start >= region->size; ++region) before += region->size;
    return idx_t(found.cell) << 32 | (before + found.slot - region->start);
}

// For a whole warp, all of which gets the result.
__device__ Moves moves_of(const Found* found, unsigned page) {
    Moves moves;
    for (unsigned i = lane(); i < page; i += kLanes) moves.add(found[i]);
    moves.count = page;
    moves.sum = warp_sum(moves.sum);
    moves.squares = warp_sum(moves.squares);
    moves.lowest = key_score(warp_min(make_key(moves.lowest, 0)));
    return moves;
}

// A block for each query.
__global__ void __launch_bounds__(kThreads)
    results_kernel(ModelView model, StorageView storage, ChoiceTile choice, unsigned page,
                   const Found* found, ResultTile tile) {
    const size_t query = blockIdx.x;
    found += query * page;
    Result* const results = tile.overflow ? tile.overflow + query * sorting_room(page)
                                          : reinterpret_cast<Result*>(dynamic_shared);
    const Result none{INT64_MAX, INFINITY};
    for (unsigned i = threadIdx.x; i < page; i += kThreads) {
        const Found own = found[i];
        if (own.key == kNoKey)
            results[i] = none;
        else if (tile.pairs)
            results[i] = {pair_of(model, storage, own), own.distance};
        else
            results[i] = {storage.arena(own.cell).id(own.slot), own.distance};
    }
    __syncthreads();

    // A page is already in order, but for ties and for distances taken afresh or by a second code.
    bool unsorted = false;
    for (unsigned i = threadIdx.x + 1; i < page; i += kThreads)
        unsorted |= results[i] < results[i - 1];
    if (__syncthreads_or(unsorted)) block_sort(results, page, none);

    const auto exists = [&](size_t i) { return i < page && found[i].key != kNoKey; };
    const Units units = choice.units[query];
    const float missing = model.l2 ? FLT_MAX : -FLT_MAX;
    for (size_t i = threadIdx.x; i < tile.k; i += kThreads) {
        tile.distances[query * tile.k + i] = exists(i) ? units(results[i].distance) : missing;
        tile.labels[query * tile.k + i] = exists(i) ? results[i].id : -1;
    }
    if (warp() > 0 || !units.finite) return;

    bool goes_on = false;
    if (tile.may_go_on && exists(page - 1)) {
        const float reach = model.second.rows ? moves_of(found, page).reach() : 0;
        goes_on = found[page - 1].least - reach <= results[tile.k - 1].distance;
    }
    if (lane() > 0) return;
    const Plan plan = choice.plans[query];
    const bool starved = tile.may_widen && plan.whole_size < tile.k;
    if (starved || goes_on) {
        tile.unsettled[atomicAdd(&tile.totals->unsettled, 1u)] = {
            tile.first_query + uint32_t(query), starved};
    } else {
        atomicAdd(&tile.totals->cells, 0ull + plan.cells);
        atomicAdd(&tile.totals->scanned, 0ull + plan.vectors);
    }
}

}  // namespace

size_t results_overflow(const Limits& limits, unsigned page) {
    return sorting_room(page) * sizeof(Result) <= limits.shared_per_block ? 0 : sorting_room(page);
}

void write_results(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                   const ChoiceTile& choice, const ScanTile& scan, const Found* found,
                   const ResultTile& tile) {
    stream.launch(results_kernel, unsigned(n), kThreads,
                  tile.overflow ? 0 : sorting_room(scan.k) * sizeof(Result), model, storage, choice,
                  scan.k, found, tile);
}

}  // namespace vlq::gpu
