#include "gpu/runtime/limits.h"

#include <algorithm>

namespace vlq::gpu {

// A product of float32 precision takes three of TensorFloat-32. The data centre GPUs from sm_80 to
// sm_103 do those at seven times the rate of float32 or more; sm_86, 89 and 120 at twice at most.
bool multiplies_on_tensor_cores(const Limits& limits) {
    const int architecture = limits.architecture;
    const bool has_fast_cores = architecture == 80 || architecture == 90 || architecture / 10 == 10;
    return has_fast_cores && limits.code_architecture >= 80;
}

size_t resident_blocks(const Limits& limits, size_t threads, size_t shared_bytes,
                       size_t by_registers) {
    const size_t by_threads = limits.threads_per_multiprocessor / threads;
    const size_t taken = std::max<size_t>(1, shared_bytes + limits.reserved_per_block);
    const size_t by_shared = limits.shared_per_multiprocessor / taken;
    return limits.multiprocessors * std::min({by_registers, by_threads, by_shared});
}

// The time is that of one block, work / splits + overhead, times the number of waves. For each
// number of waves, the best choice is the most splits that fit in them.
unsigned count_splits(size_t resident, size_t queries, size_t work, size_t overhead) {
    constexpr size_t kMostWaves = 8;  // beyond which a last wave that is part empty hardly matters
    const auto time = [&](size_t splits) {
        const size_t waves = (queries * splits + resident - 1) / resident;
        return waves * (work / splits + overhead);
    };
    const size_t most = std::max<size_t>(1, work / overhead);
    size_t best = 1;
    for (size_t waves = 1; waves <= kMostWaves; ++waves) {
        const size_t splits = std::clamp<size_t>(waves * resident / queries, 1, most);
        if (time(splits) < time(best)) best = splits;
    }
    return unsigned(best);
}

}  // namespace vlq::gpu
