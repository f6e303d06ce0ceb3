#include "core/model/model.h"
#include "gpu/kernels/products.h"
#include "gpu/kernels/space.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

// A warp for each vector. The square of a finite one is finite in double precision.
__global__ void screen_kernel(ModelView model, size_t n, float* x, Units* units, unsigned* zeroed) {
    if (grid_warp() >= n) return;
    x += grid_warp() * model.d;
    double square = 0, offset = 0;
    for (unsigned i = lane(); i < model.d; i += kLanes) {
        square += double(x[i]) * x[i];
        offset += double(x[i]) * model.mean[i];
    }
    square = warp_sum(square);
    if (units && !model.l2) offset = warp_sum(offset);
    const bool finite = square <= DBL_MAX;
    if (!finite)
        for (unsigned i = lane(); i < model.d; i += kLanes) x[i] = 0;
    if (lane() > 0) return;
    if (zeroed && !finite) atomicAdd(zeroed, 1u);
    const double scale = model.scale;
    if (units)
        units[grid_warp()] = model.l2 ? Units{0, 1 / (scale * scale), finite}
                                      : Units{offset, -sqrt(square) / scale, finite};
}

__global__ void centre_kernel(ModelView model, size_t n, const float* x, float* out) {
    const size_t i = grid_thread();
    if (i >= n * model.d) return;
    const float value = (x[i] - model.mean[i % model.d]) * model.scale;
    out[i] = fmaxf(fminf(value, Model::kLargest), -Model::kLargest);
}

// A warp for each vector. Double precision keeps the norm of any finite vector in range.
__global__ void normalise_kernel(ModelView model, size_t n, const float* x, float* out,
                                 Units* units) {
    if (grid_warp() >= n) return;
    x += grid_warp() * model.d;
    out += grid_warp() * model.d;
    double square = 0;
    for (unsigned i = lane(); i < model.d; i += kLanes) square += double(x[i]) * x[i];
    square = warp_sum(square);
    const double inverse = square > 0 ? 1 / sqrt(square) : 0;
    for (unsigned i = lane(); i < model.d; i += kLanes) out[i] = float(x[i] * inverse);
    if (units && lane() == 0) units[grid_warp()].unit *= sqrt(square);
}

// A rotation of low rank works in place.
float* unrotated(const ModelView& model, float* spare, float* out) {
    return model.rotation && !model.rotation_rank ? spare : out;
}

void rotate(Stream& stream, const ModelView& model, size_t n, float* spare, float* out) {
    if (model.rotation_rank) {
        multiply(stream, n, model.rotation_rank, model.d, out, model.rotation, spare);
        multiply_add(stream, n, model.d, model.rotation_rank, spare, model.rotation_back, out);
    } else if (model.rotation) {
        multiply(stream, n, model.d, model.d, spare, model.rotation, out);
    }
}

}  // namespace

void screen(Stream& stream, const ModelView& model, size_t n, float* x, Units* units,
            unsigned* zeroed) {
    stream.launch(screen_kernel, blocks_for(n, kWarps), kThreads, 0, model, n, x, units, zeroed);
}

void to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x, float* spare,
                    float* out) {
    stream.launch(centre_kernel, blocks_for(n * model.d, kThreads), kThreads, 0, model, n, x,
                  unrotated(model, spare, out));
    rotate(stream, model, n, spare, out);
}

void directions_to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x,
                               float* spare, float* out, Units* units) {
    const auto normalise = [&](const float* from, float* to, Units* scaled) {
        stream.launch(normalise_kernel, blocks_for(n, kWarps), kThreads, 0, model, n, from, to,
                      scaled);
    };
    normalise(x, unrotated(model, spare, out), nullptr);
    if (!model.query_map) return rotate(stream, model, n, spare, out);
    multiply(stream, n, model.d, model.d, spare, model.query_map, out);
    normalise(out, out, units);
}

}  // namespace vlq::gpu
