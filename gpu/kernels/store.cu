#include "gpu/kernels/store.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

// (lambda^2 - lambda) |c - s|^2 + |r|^2 + 2 <anchor, r>, for a group of lanes.
__device__ uint16_t bias(const ModelView& model, size_t cell, const uint8_t* code) {
    const size_t region = cell * model.nedge + code[Shape::kEdgeByte];
    const float *c = model.centroid(cell), *s = model.centroid(model.edges[region]);
    const float lambda = model.lambda(code[Shape::kLambdaByte]);
    float sum = 0;
    for (unsigned i = lane() % kGroup; i < model.d; i += kGroup) {
        const float r = model.gain(cell) * model.residual(code + Shape::kPqByte, i);
        sum += r * (r + 2 * (c[i] + lambda * (s[i] - c[i])));
    }
    sum = warp_sum<kGroup>(sum) + (lambda * lambda - lambda) * model.edge_norms[region];
    constexpr float kLargestHalf = 65504;
    const float scaled = fmaxf(fminf(sum / model.bias_scales[cell], kLargestHalf), -kLargestHalf);
    const uint16_t half = __half_as_ushort(__float2half_rn(scaled));
    return model.compact ? compact::rounded(half) : half;
}

__global__ void append_kernel(ModelView model, StorageView storage, size_t n, AppendTile tile) {
    // Lanes past the end repeat the last vector, because every lane must join in a shuffle.
    const size_t i = min(grid_thread() / kGroup, n - 1);
    const Place place = tile.places[i];
    const uint8_t* code = tile.codes + i * model.code_size;
    uint16_t half = 0;
    if (model.l2) half = tile.biases ? tile.biases[i] : bias(model, place.cell, code);
    if (grid_thread() / kGroup != i) return;

    const ArenaView arena = storage.arena(place.cell);
    for (unsigned byte = lane() % kGroup; byte < model.second.bytes; byte += kGroup)
        arena.second_codes[size_t(place.slot) * model.second.bytes + byte] =
            code[model.second_byte() + byte];
    if (lane() % kGroup) return;
    const Slot slot(model, arena.blocks, place.slot);
    slot.lambda() = code[Shape::kLambdaByte];
    if (model.l2) slot.bias(model) = half;
    for (unsigned column = 0; column < model.columns; ++column) {
        uint32_t word = 0;
        for (unsigned byte = 4 * column; byte < min(4 * column + 4, model.pq_bytes); ++byte)
            word |= uint32_t(code[Shape::kPqByte + byte]) << byte % 4 * 8;
        slot.word(column) = word;
    }
    if (tile.ids) arena.set_id(place.slot, tile.ids[i]);
}

__global__ void move_kernel(ModelView model, ArenaView from, ArenaView to, size_t n,
                            const Move* moves) {
    if (grid_warp() >= n) return;
    const Move move = moves[grid_warp()];
    for (size_t i = lane(); i < move.count; i += kLanes) {
        const Slot source(model, from.blocks, move.from + i), target(model, to.blocks, move.to + i);
        for (unsigned column = 0; column < model.columns; ++column)
            target.word(column) = source.word(column);
        target.lambda() = source.lambda();
        if (model.l2) target.bias(model) = source.bias(model);
        if (to.low_ids) to.set_id(move.to + i, from.id(move.from + i));
    }
    const size_t bytes = model.second.bytes;
    for (size_t i = lane(); i < move.count * bytes; i += kLanes)
        to.second_codes[move.to * bytes + i] = from.second_codes[move.from * bytes + i];
}

__global__ void gather_kernel(ModelView model, StorageView storage, size_t n, const Place* places,
                              uint8_t* codes) {
    if (grid_thread() >= n) return;
    const Place place = places[grid_thread()];
    const ArenaView arena = storage.arena(place.cell);
    const Slot slot(model, arena.blocks, place.slot);
    uint8_t* code = codes + grid_thread() * model.code_size;
    code[Shape::kLambdaByte] = slot.lambda();
    for (unsigned byte = 0; byte < model.pq_bytes; ++byte)
        code[Shape::kPqByte + byte] = uint8_t(slot.pq_bits(8 * byte, 8));
    for (unsigned byte = 0; byte < model.second.bytes; ++byte)
        code[model.second_byte() + byte] =
            arena.second_codes[size_t(place.slot) * model.second.bytes + byte];
}

}  // namespace

void append(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
            const AppendTile& tile) {
    stream.launch(append_kernel, blocks_for(n, kThreads / kGroup), kThreads, 0, model, storage, n,
                  tile);
}

void move_slots(Stream& stream, const ModelView& model, const ArenaView& from, const ArenaView& to,
                size_t n, const Move* moves) {
    stream.launch(move_kernel, blocks_for(n, kWarps), kThreads, 0, model, from, to, n, moves);
}

void gather_codes(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
                  const Place* places, uint8_t* codes) {
    stream.launch(gather_kernel, blocks_for(n, kThreads), kThreads, 0, model, storage, n, places,
                  codes);
}

}  // namespace vlq::gpu
