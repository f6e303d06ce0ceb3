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

constexpr unsigned kBlocksByRegisters = 4;

__device__ void write_cells(const ChoiceTile& tile, size_t query, const BlockSelect& select) {
    for (unsigned i = threadIdx.x; i < tile.nprobe; i += kThreads)
        tile.cells[query * tile.nprobe + i] = int32_t(key_number(select[i]));
}

// A block for each split of each query's centroids.
__global__ void __launch_bounds__(kThreads, kBlocksByRegisters)
    choose_cells_kernel(ModelView model, ChoiceTile tile) {
    const size_t query = blockIdx.y, split = blockIdx.x;
    const float* products = tile.products + query * model.nlist;
    const unsigned begin = unsigned(split * model.nlist / tile.splits);
    const unsigned end = unsigned((split + 1) * model.nlist / tile.splits);
    BlockSelect select(tile.nprobe, dynamic_shared, tile.overflow);
    select.offer_all(end - begin, [&](unsigned i) {
        const unsigned cell = begin + i;
        const float offset = model.probe_offsets ? model.probe_offsets[cell] : 0;
        return make_key(distance_to(model, products, cell) + offset, cell);
    });
    const unsigned count = select.finish();
    if (tile.splits == 1) return write_cells(tile, query, select);
    Key* const partial = tile.partial + (query * tile.splits + split) * tile.nprobe;
    for (unsigned i = threadIdx.x; i < tile.nprobe; i += kThreads)
        partial[i] = i < count ? select[i] : kNoKey;
}

// A block for each query.
__global__ void __launch_bounds__(kThreads, kBlocksByRegisters)
    merge_cells_kernel(ChoiceTile tile) {
    const size_t query = blockIdx.x;
    const Key* const partial = tile.partial + query * tile.splits * tile.nprobe;
    BlockSelect select(tile.nprobe, dynamic_shared, tile.overflow);
    select.offer_all(tile.splits * tile.nprobe, [&](unsigned i) { return partial[i]; });
    select.finish();
    write_cells(tile, query, select);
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

// A sum that runs over the threads of a block, and on from each call to the next.
class RunningSum {
  public:
    using Number = unsigned long long;
    static constexpr size_t kSharedBytes = kWarps * sizeof(Number);

    __device__ explicit RunningSum(unsigned char* shared)
        : of_warps_(reinterpret_cast<Number*>(shared)) {}

    // For the whole block. Returns the sum up to and including this thread's term. The terms of
    // all but the first `count` threads must be 0.
    __device__ Number add(Number term, unsigned count) {
        Number sum = warp() * kLanes < count ? warp_prefix_sum(term) : 0;
        if (lane() == kLanes - 1) of_warps_[warp()] = sum;
        __syncthreads();
        for (unsigned other = 0; other < kWarps; ++other) {
            if (other == warp()) sum += total_;
            total_ += of_warps_[other];
        }
        __syncthreads();
        return sum;
    }

    __device__ Number total() const { return total_; }

  private:
    Number* const of_warps_;
    Number total_ = 0;
};

// Two counts that stay below 2^32 are summed as one number.
__device__ RunningSum::Number pair(uint32_t high, uint32_t low) {
    return RunningSum::Number(high) << 32 | low;
}

// The block lays the regions end to end, a region to a thread.
template <class LineAt>
__device__ void lay_out(const ModelView& model, const StorageView& storage, const ChoiceTile& tile,
                        const BlockSelect& chosen, unsigned count, LineAt line_at) {
    const size_t query = blockIdx.x;
    uint32_t* const ends = tile.ends + query * tile.room();
    RunningSum whole_sizes(dynamic_shared), segments_and_quads(dynamic_shared);
    uint32_t own_cells = 0, own_vectors = 0;
    for (unsigned first = 0; first < count; first += kThreads) {
        const unsigned i = first + threadIdx.x, number = key_number(chosen[min(i, count - 1)]);
        const Line line = line_at(number);
        const unsigned long long whole = i < count ? line.region.whole_size : 0;
        const unsigned long long before = whole_sizes.add(whole, count - first) - whole;
        const unsigned long long room = tile.max_codes - min(before, tile.max_codes);
        const uint32_t start = line.region.start;
        const uint32_t size = i < count ? uint32_t(min(room, 0ull + line.region.size)) : 0;
        const uint32_t quads = size ? (start % 4 + size + 3) / 4 : 0;
        const auto through = segments_and_quads.add(pair(size > 0, quads), count - first);
        if (size) {
            const uint32_t rank = uint32_t(through >> 32) - 1, end = uint32_t(through);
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
        own_vectors += size;
        uint32_t* visits = tile.visited + query * tile.nprobe + number / model.nedge;
        if (i < count && atomicAdd(visits, 1u) == 0) ++own_cells;
    }
    RunningSum cells_and_vectors(dynamic_shared);
    cells_and_vectors.add(pair(own_cells, own_vectors), count);
    if (warp() > 0) return;

    Plan plan;
    plan.segments = uint32_t(segments_and_quads.total() >> 32);
    plan.quads = uint32_t(segments_and_quads.total());
    plan.cells = uint32_t(cells_and_vectors.total() >> 32);
    plan.vectors = uint32_t(cells_and_vectors.total());
    plan.whole_size = whole_sizes.total();
    ends[max(plan.segments, 1u) - 1 + lane()] = UINT32_MAX;
    if (lane() == 0) tile.plans[query] = plan;
}

// A block for each query.
__global__ void __launch_bounds__(kThreads, kBlocksByRegisters)
    choose_regions_kernel(ModelView model, StorageView storage, ChoiceTile tile) {
    const size_t query = blockIdx.x;
    const int32_t* cells = tile.cells + query * tile.nprobe;
    const auto line_at = [&](unsigned number) {
        return Line(model, storage, tile.products + query * model.nlist,
                    unsigned(cells[number / model.nedge]), number % model.nedge);
    };
    for (unsigned i = threadIdx.x; i < tile.nprobe; i += kThreads)
        tile.visited[query * tile.nprobe + i] = 0;

    BlockSelect select(tile.budget, dynamic_shared + RunningSum::kSharedBytes, tile.overflow);
    const unsigned lines = tile.units[query].finite ? tile.nprobe * model.nedge : 0;
    select.offer_all(lines, [&](unsigned number) {
        if (cells[number / model.nedge] < 0) return kNoKey;
        const Line line = line_at(number);
        return line.region.whole_size ? make_key(line.score(model), number) : kNoKey;
    });
    const unsigned count = select.finish();
    lay_out(model, storage, tile, select, count, line_at);
}

// The two selections share the overflow memory, but each uses it only if it must.
size_t cell_overflow(const Limits& limits, const ChoiceTile& tile) {
    return BlockSelect::overflow_keys(limits, tile.nprobe);
}

size_t region_overflow(const Limits& limits, const ChoiceTile& tile) {
    return BlockSelect::overflow_keys(limits, tile.budget, RunningSum::kSharedBytes);
}

}  // namespace

size_t choice_overflow(const Limits& limits, const ChoiceTile& tile) {
    return std::max(tile.splits * cell_overflow(limits, tile), region_overflow(limits, tile));
}

unsigned choice_splits(const Limits& limits, const ModelView& model, const ChoiceTile& tile,
                       size_t n) {
    const size_t shared = BlockSelect::shared_bytes(tile.nprobe, cell_overflow(limits, tile));
    const size_t resident = resident_blocks(limits, kThreads, shared, kBlocksByRegisters);
    // A block's selection is reckoned as two rounds of keys, and its results are merged.
    return count_splits(resident, n, model.nlist, 2 * BlockSelect::kRound + 8 * tile.nprobe);
}

void choose_cells(Stream& stream, const ModelView& model, size_t n, const ChoiceTile& tile) {
    ChoiceTile own = tile;
    if (!cell_overflow(stream.limits(), tile)) own.overflow = nullptr;
    const size_t shared = BlockSelect::shared_bytes(tile.nprobe, own.overflow);
    stream.launch(choose_cells_kernel, dim3(tile.splits, unsigned(n)), kThreads, shared, model,
                  own);
    if (tile.splits > 1) stream.launch(merge_cells_kernel, unsigned(n), kThreads, shared, own);
}

void choose_regions(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                    const ChoiceTile& tile) {
    ChoiceTile own = tile;
    if (!region_overflow(stream.limits(), tile)) own.overflow = nullptr;
    const size_t shared =
        RunningSum::kSharedBytes + BlockSelect::shared_bytes(tile.budget, own.overflow);
    stream.launch(choose_regions_kernel, unsigned(n), kThreads, shared, model, storage, own);
}

}  // namespace vlq::gpu
