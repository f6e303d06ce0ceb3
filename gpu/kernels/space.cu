#include "core/model/model.h"
#include "gpu/kernels/products.h"
#include "gpu/kernels/space.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

__global__ void centre_kernel(ModelView model, size_t n, const float* x, float* out) {
    const size_t i = grid_thread();
    if (i >= n * model.d) return;
    const float value = (x[i] - model.mean[i % model.d]) * model.scale;
    out[i] = fmaxf(fminf(value, Model::kLargest), -Model::kLargest);
}

// A warp for each vector. Double precision keeps the norm of any finite vector in range.
__global__ void normalise_kernel(ModelView model, size_t n, const float* x, float* out) {
    if (grid_warp() >= n) return;
    x += grid_warp() * model.d;
    out += grid_warp() * model.d;
    double square = 0;
    for (unsigned i = lane(); i < model.d; i += kLanes) square += double(x[i]) * x[i];
    square = warp_sum(square);
    const double inverse = square > 0 ? 1 / sqrt(square) : 0;
    for (unsigned i = lane(); i < model.d; i += kLanes) out[i] = float(x[i] * inverse);
}

}  // namespace

void to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x, float* spare,
                    float* out) {
    stream.launch(centre_kernel, blocks_for(n * model.d, kThreads), kThreads, 0, model, n, x,
                  model.rotation ? spare : out);
    if (model.rotation) multiply(stream, n, model.d, model.d, spare, model.rotation, out);
}

void directions_to_model_space(Stream& stream, const ModelView& model, size_t n, const float* x,
                               float* spare, float* out) {
    stream.launch(normalise_kernel, blocks_for(n, kWarps), kThreads, 0, model, n, x,
                  model.rotation ? spare : out);
    if (model.rotation) multiply(stream, n, model.d, model.d, spare, model.rotation, out);
}

}  // namespace vlq::gpu
