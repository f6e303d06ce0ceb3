#include "gpu/kernels/filter.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

__global__ void insert_kernel(FilterView filter, size_t n, const idx_t* ids) {
    if (grid_thread() >= n) return;
    const unsigned long long id = ids[grid_thread()];
    for (size_t place = filter.home(id);; place = (place + 1) & (filter.size - 1)) {
        const unsigned long long held = atomicCAS(filter.table + place, FilterView::kVacant, id);
        if (held == FilterView::kVacant || held == id) return;
    }
}

}  // namespace

void build_set(Stream& stream, const FilterView& filter, size_t n, const idx_t* ids) {
    stream.fill(filter.table, 0xff, filter.size * sizeof *filter.table);
    if (n) stream.launch(insert_kernel, blocks_for(n, kThreads), kThreads, 0, filter, n, ids);
}

}  // namespace vlq::gpu
