#include "gpu/kernels/collect.h"
#include "gpu/kernels/select.cuh"

namespace vlq::gpu {
namespace {

struct Collector {
    const ModelView& model;
    const float* y;
    const ChoiceTile& choice;
    bool paper;
    float norm;  // |y|^2 under L2, which scores leave out

    __device__ float exact_distance(const Segment& segment, const Slot& slot) const {
        float sum = 0;
        for (unsigned i = 0; i < model.d; ++i) {
            const float error = first_code_error(model, y, segment, slot, i);
            sum += error * error;
        }
        return sum;
    }

    __device__ Found operator()(Key key) const {
        if (key == kNoKey) return {kNoKey, 0, 0, 0, 0};
        const Segment segment = choice.segments[choice.segment_of(blockIdx.x, key_number(key) / 4)];
        const float distance = key_score(key) + norm;
        Found found{key, segment.cell, segment.slot(key_number(key)), distance, distance};
        if (!model.l2 || model.second.rows) return found;

        const Slot slot(model, segment.blocks, found.slot);
        const float bias = paper ? 0 : half_value(slot.bias(model));
        const float binade = __uint_as_float(__float_as_uint(bias) & 0x7f800000);
        const float rounding = bias_rounding(model.compact, binade);
        const float error = segment.bias_scale * rounding + float_error(segment, norm);
        if (is_doubtful(distance, error)) {
            found.distance = exact_distance(segment, slot);
            found.least -= error;
        }
        return found;
    }
};

// A block merges the keys of the blocks that scanned for one query.
__global__ void __launch_bounds__(kThreads)
    collect_kernel(ModelView model, ChoiceTile choice, ScanTile scan, Found* found) {
    const size_t query = blockIdx.x;
    const float* const y = scan.y + query * model.d;
    found += query * scan.k;
    const Key* partial = scan.partial + query * scan.splits * scan.k;
    const Collector collector{model, y, choice, scan.paper,
                              model.l2 && warp() * kLanes < scan.k ? square_norm(y, model.d) : 0};
    if (scan.splits == 1) {
        for (unsigned i = threadIdx.x; i < scan.k; i += kThreads) found[i] = collector(partial[i]);
        return;
    }
    BlockSelect select(scan.k, dynamic_shared, scan.overflow);
    select.offer_all(scan.splits * scan.k, [&](unsigned i) { return partial[i]; });
    const unsigned count = select.finish();
    for (unsigned i = threadIdx.x; i < scan.k; i += kThreads)
        found[i] = collector(i < count ? select[i] : kNoKey);
}

}  // namespace

void collect(Stream& stream, const ModelView& model, size_t n, const ChoiceTile& choice,
             const ScanTile& scan, Found* found) {
    const size_t bytes = scan.splits > 1 ? BlockSelect::shared_bytes(scan.k, scan.overflow) : 0;
    stream.launch(collect_kernel, unsigned(n), kThreads, bytes, model, choice, scan, found);
}

}  // namespace vlq::gpu
