// With a = |y - c|^2 and b = |y - s|^2 from the coarse step, and e = |c - s|^2,
//
//   |y - x|^2 = a + lambda (b - a)                          a segment's base and slope
//             - 2 <y, r>                                    m lookups, times the cell's gain
//             + (lambda^2 - lambda) e + |r|^2
//             + 2 (1 - lambda) <c, r> + 2 lambda <s, r>
//
// The bias kernel reads the last two lines as one stored float16. The paper's kernel has |r|^2 in
// the query's table, and takes the last line from 2m lookups in the centroids' tables.
//
// A lane scores a quad, four adjacent vectors, in each step. They share one load of each column,
// one search for their segment, and one test against the selection's bound.
#include <type_traits>

#include "gpu/kernels/scan.h"
#include "gpu/kernels/select.cuh"

namespace vlq::gpu {
namespace {

enum class Table { shared, shared_halves, global };

// Three blocks to a multiprocessor allow 80 registers a thread. With 64, what is loaded ahead
// spills on some architectures.
constexpr unsigned blocks_by_registers(bool paper) { return paper ? 2 : 3; }

// The number of columns is 0 where it is known only at run time.
template <unsigned bits, unsigned columns, Table table, bool paper>
struct Variant {
    static constexpr unsigned kBits = bits, kColumns = columns;
    static constexpr Table kTable = table;
    static constexpr bool kPaper = paper;
    static constexpr unsigned kBlocks = blocks_by_registers(paper);
    using Entry = std::conditional_t<table == Table::shared_halves, __half, float>;
};

// A warp's place among the segments. Each lane holds the end of one of the next 32, which between
// them cover the next 32 quads. So a step costs the same however short the regions are.
class Cursor {
  public:
    __device__ Cursor(const uint32_t* ends, unsigned first)
        : first_(first), end_(ends[first + lane()]) {}

    // The segment of this lane's quad. `next` is the first lane's quad in the next step.
    __device__ unsigned advance(const uint32_t* ends, uint32_t quad, uint32_t next) {
        const auto is_passed = [&](int i) { return __shfl_sync(kAllLanes, end_, i) <= quad; };
        int middle = kLanes / 2 - 1;
        VLQ_UNROLL
        for (int step = kLanes / 4; step; step /= 2) middle += is_passed(middle) ? step : -step;
        const unsigned segment = first_ + middle + is_passed(middle);
        first_ += __popc(__ballot_sync(kAllLanes, end_ <= next));
        end_ = ends[first_ + lane()];
        return segment;
    }

  private:
    unsigned first_;
    uint32_t end_;
};

// Pointers that were themselves loaded are not known to be global, unless the load says so.
template <class T>
__device__ T load(const uint8_t* address) {
    return __ldg(reinterpret_cast<const T*>(address));
}

// Lets a loop that is not unrolled work on each score in turn, and keep all four in registers.
__device__ void rotate(float* scores) {
    const float first = scores[0];
    scores[0] = scores[1];
    scores[1] = scores[2];
    scores[2] = scores[3];
    scores[3] = first;
}

// What a lane loads a step before it is scored, so that the wait for global memory is hidden.
template <class V>
struct Quad {
    static constexpr unsigned kAhead = V::kColumns ? 2 : 1;

    __device__ void fetch(const ModelView& model, const Segment* segments, unsigned number,
                          uint32_t quad) {
        segment = number;
        const Segment& own = segments[number];
        base = own.base;
        slope = own.slope;
        bias_scale = own.bias_scale;
        if (V::kBits == 4) gain = model.gain(own.cell);
        quad += own.shift;
        constexpr unsigned kPerBlock = Slot::kPerBlock / 4;
        const uint8_t* const block = own.blocks + size_t(quad / kPerBlock) * model.block_bytes;
        const unsigned i = quad % kPerBlock;
        columns = block + Slot::kWords + i * sizeof(uint4);
        VLQ_UNROLL
        for (unsigned ahead = 0; ahead < kAhead; ++ahead) words[ahead] = column(ahead);
        lambdas = load<uint32_t>(block + i * sizeof(uint32_t));
        if (!V::kPaper && model.l2)
            biases = load<uint2>(block + Slot::biases(V::kColumns ? V::kColumns : model.columns) +
                                 i * sizeof(uint2));
    }

    __device__ uint4 column(unsigned number) const {
        return load<uint4>(columns + number * Slot::kColumnBytes);
    }

    uint4 words[kAhead];
    uint2 biases{};  // they stay 0 under inner product
    uint32_t lambdas;
    float base, slope, bias_scale;
    float gain = 1;  // only codes of 4 bits may have another
    unsigned segment;
    const uint8_t* columns;
};

template <class V>
struct Scorer {
    static constexpr unsigned kEntries = 1 << V::kBits, kPerWord = 32 / V::kBits;

    const ModelView& model;
    const Segment* segments;
    const typename V::Entry* table;
    float unit;  // of a table of halves

    // The entries of one column, for one vector.
    template <class Entry>
    __device__ static float look_up(const Entry* entries, unsigned column, uint32_t word) {
        const auto entry = [&](unsigned j) {
            const unsigned index =
                V::kBits == 8 ? __byte_perm(word, 0, 0x4440 + j) : word >> 4 * j & 15;
            return value(entries[(column * kPerWord + j) * kEntries + index]);
        };
        float sum = entry(0);
        VLQ_UNROLL
        for (unsigned j = 1; j < kPerWord; ++j) sum += entry(j);
        return sum;
    }

    __device__ static float value(float entry) { return entry; }
    __device__ static float value(__half entry) { return __half2float(entry); }

    __device__ void add_column(const Quad<V>& quad, unsigned column, uint4 loaded,
                               float* scores) const {
        const uint32_t words[4] = {loaded.x, loaded.y, loaded.z, loaded.w};
        VLQ_UNROLL
        for (unsigned i = 0; i < 4; ++i) {
            const float own = look_up(table, column, words[i]);
            scores[i] += V::kTable == Table::shared_halves ? unit * own : own;
        }
        if (V::kPaper) add_centroid_terms(quad, column, loaded, scores);
    }

    // One vector at a time: unrolled, its loads from global memory would overflow the registers.
    __device__ void add_centroid_terms(const Quad<V>& quad, unsigned column, uint4 words,
                                       float* scores) const {
        const Segment& segment = segments[quad.segment];
        const float *c = model.centroid_products + segment.cell * model.table_size(),
                    *s = model.centroid_products + segment.neighbour * model.table_size();
        VLQ_ROLLED
        for (unsigned i = 0; i < 4; ++i) {
            const float with_c = look_up(c, column, words.x), with_s = look_up(s, column, words.x);
            scores[0] += 2 * (with_c + model.lambda(byte(quad.lambdas, i)) * (with_s - with_c));
            rotate(scores);
            words = {words.y, words.z, words.w, 0};
        }
    }

    __device__ static unsigned byte(uint32_t word, unsigned i) { return word >> 8 * i & 255; }

    // Less the segment's base. Adding to -0 costs no instruction.
    __device__ void score(const Quad<V>& quad, float* scores) const {
        scores[0] = scores[1] = scores[2] = scores[3] = -0.f;
        if constexpr (V::kColumns > 0) {
            VLQ_UNROLL
            for (unsigned column = 0; column < V::kColumns; ++column)
                add_column(quad, column, column < 2 ? quad.words[column % 2] : quad.column(column),
                           scores);
        } else {
            uint4 words = quad.words[0];
            VLQ_ROLLED
            for (unsigned column = 0; column < model.columns; ++column) {
                const uint4 next = quad.column(min(column + 1, model.columns - 1));
                add_column(quad, column, words, scores);
                words = next;
            }
        }
        VLQ_UNROLL
        for (unsigned i = 0; i < 4; ++i) {
            if (V::kBits == 4) scores[i] *= quad.gain;
            scores[i] += quad.slope * float(byte(quad.lambdas, i));
            if (V::kPaper) {
                const Segment& segment = segments[quad.segment];
                const float lambda = model.lambda(byte(quad.lambdas, i));
                scores[i] += (lambda * lambda - lambda) *
                             model.edge_norms[segment.cell * model.nedge + segment.edge];
            } else {
                const uint32_t pair = i < 2 ? quad.biases.x : quad.biases.y;
                scores[i] += quad.bias_scale * half_value(uint16_t(pair >> i % 2 * 16));
            }
        }
    }
};

// Returns the unit of the entries.
template <class V>
__device__ float load_table(const ModelView& model, const float* y, const float* from,
                            typename V::Entry* to) {
    if constexpr (V::kTable == Table::shared_halves) {
        // No entry is larger than 2 |y| |codeword|, so none overflows.
        const float largest = 2 * sqrtf(square_norm(y, model.d)) * model.longest_codeword;
        const float unit = 0x1p-15f * largest + 0x1p-100f;
        for (unsigned i = threadIdx.x; i < model.table_size(); i += kThreads)
            to[i] = __float2half_rn(from[i] / unit);
        return unit;
    } else {
        for (unsigned i = threadIdx.x; i < model.table_size() / 4; i += kThreads)
            reinterpret_cast<float4*>(to)[i] = reinterpret_cast<const float4*>(from)[i];
        return 1;
    }
}

// Every warp of a query's blocks takes an equal run of its quads, however those fall into regions,
// so that no lane idles at the end of a short region and none is held up by a long one.
template <class V>
__global__ void __launch_bounds__(kThreads, V::kBlocks)
    scan_kernel(ModelView model, StorageView storage, ChoiceTile choice, ScanTile tile) {
    const size_t query = blockIdx.y;
    const Segment* const segments = choice.segments;  // of the whole tile, which saves registers
    const float* const global_table = tile.tables + query * model.table_size();
    Scorer<V> scorer{model, segments, nullptr, 1};
    size_t table_bytes = 0;
    if constexpr (V::kTable == Table::global) {
        scorer.table = global_table;
    } else {
        auto* const table = reinterpret_cast<typename V::Entry*>(dynamic_shared);
        scorer.unit = load_table<V>(model, tile.y + query * model.d, global_table, table);
        scorer.table = table;
        table_bytes = model.table_size() * sizeof *table;
    }
    BlockSelect select(tile.k, dynamic_shared + table_bytes, tile.overflow);

    if (const uint32_t quads = choice.plans[query].quads) {
        const uint32_t run = ((quads - 1) / (tile.splits * kThreads) + 1) * kLanes;
        uint32_t first = (blockIdx.x * kWarps + warp()) * run;
        // Lanes beyond the end of the run load its last quad again, and nothing comes of it.
        const uint32_t end = first + run, last = min(end, quads) - 1;
        Cursor cursor(choice.ends, choice.segment_of(query, min(first, last)));
        Quad<V> ahead;
        const auto load_step = [&](uint32_t from) {
            const uint32_t quad = min(from + lane(), last);
            ahead.fetch(model, segments,
                        cursor.advance(choice.ends, quad, min(from + kLanes, last)), quad);
        };
        float bound = INFINITY;
        VLQ_ROLLED
        for (load_step(first); first < end; first += kLanes) {
            const Quad<V> quad = ahead;
            load_step(first + kLanes);
            float scores[4];
            scorer.score(quad, scores);

            // Slots outside the region are scored too, and are turned away only here.
            const float least = fminf(fminf(scores[0], scores[1]), fminf(scores[2], scores[3]));
            if (__ballot_sync(kAllLanes, !(quad.base + least > bound))) {
                const Segment& segment = segments[quad.segment];
                const Key floor = tile.floors ? tile.floors[query] : 0;
                VLQ_ROLLED
                for (uint32_t i = 0; i < 4; ++i) {
                    const uint32_t position = 4 * (first + lane()) + i,
                                   slot = segment.slot(position);
                    const Key key = make_key(quad.base + scores[0], position);
                    const bool wanted = slot - segment.start < segment.size && key >= floor &&
                                        key <= select.bound() &&
                                        tile.filter.accepts(storage.arenas[segment.arena], slot);
                    select.offer(wanted ? key : kNoKey);
                    rotate(scores);
                }
            }
            if (select.end_round()) bound = key_score(select.bound());
        }
    }

    const unsigned count = select.finish();
    Key* partial = tile.partial + (query * tile.splits + blockIdx.x) * tile.k;
    for (unsigned i = threadIdx.x; i < tile.k; i += kThreads)
        partial[i] = i < count ? select[i] : kNoKey;
}

struct Launch {
    void (*kernel)(ModelView, StorageView, ChoiceTile, ScanTile);
    size_t table_bytes;  // of shared memory
};

// The table has first claim on shared memory: each vector reads it m times, and few reach the
// selection's buffer. One that does not fit is read through the L1 cache. Halves cost an
// instruction an entry, so the kernels for the usual sizes, whose tables are small, do without.
template <unsigned kBits>
Launch launch_with(const Limits& limits, const ModelView& model, const ScanTile& tile) {
    const size_t bytes = model.table_size() * sizeof(float);
    const size_t room = limits.shared_per_block - BlockSelect::kLeastSharedBytes;
    if (tile.paper && bytes <= room)
        return {scan_kernel<Variant<kBits, 0, Table::shared, true>>, bytes};
    if (tile.paper) return {scan_kernel<Variant<kBits, 0, Table::global, true>>, 0};
    if (model.columns == 2) return {scan_kernel<Variant<kBits, 2, Table::shared, false>>, bytes};
    if (model.columns == 4) return {scan_kernel<Variant<kBits, 4, Table::shared, false>>, bytes};
    if (tile.half_tables && bytes / 2 <= room)
        return {scan_kernel<Variant<kBits, 0, Table::shared_halves, false>>, bytes / 2};
    if (bytes <= room) return {scan_kernel<Variant<kBits, 0, Table::shared, false>>, bytes};
    return {scan_kernel<Variant<kBits, 0, Table::global, false>>, 0};
}

Launch launch_for(const Limits& limits, const ModelView& model, const ScanTile& tile) {
    return model.nbits == 8 ? launch_with<8>(limits, model, tile)
                            : launch_with<4>(limits, model, tile);
}

}  // namespace

size_t scan_overflow(const Limits& limits, const ModelView& model, const ScanTile& tile) {
    return BlockSelect::overflow_keys(limits, tile.k, launch_for(limits, model, tile).table_bytes);
}

unsigned scan_splits(const Limits& limits, const ModelView& model, const ScanTile& tile, size_t n,
                     size_t vectors) {
    const size_t shared = launch_for(limits, model, tile).table_bytes +
                          BlockSelect::shared_bytes(tile.k, scan_overflow(limits, model, tile));
    const size_t resident =
        resident_blocks(limits, kThreads, shared, blocks_by_registers(tile.paper));
    // A block loads its table, which is reckoned as two rounds of vectors, and sorts its results.
    return count_splits(resident, n, vectors, 2 * BlockSelect::kRound + 2 * tile.k);
}

void scan(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
          const ChoiceTile& choice, const ScanTile& tile) {
    const auto [kernel, table_bytes] = launch_for(stream.limits(), model, tile);
    stream.launch(kernel, dim3(tile.splits, unsigned(n)), kThreads,
                  table_bytes + BlockSelect::shared_bytes(tile.k, tile.overflow), model, storage,
                  choice, tile);
}

}  // namespace vlq::gpu
