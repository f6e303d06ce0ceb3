// What a device offers a kernel, and the shapes of launches that follow from that alone.
#pragma once

#include <cstddef>

namespace vlq::gpu {

struct Limits {
    int architecture;       // the device's: 80 for sm_80
    int code_architecture;  // what its kernels were compiled for, which may be older
    size_t multiprocessors;
    size_t threads_per_multiprocessor, shared_per_multiprocessor;
    size_t shared_per_block;    // for a kernel that opts in
    size_t reserved_per_block;  // shared bytes that the driver adds to each block's
};

// Whether products of matrices go to the tensor cores. See products.cu.
bool multiplies_on_tensor_cores(const Limits& limits);

// The blocks that the whole device holds at once. `by_registers` is the most that their registers
// allow on a multiprocessor.
size_t resident_blocks(const Limits& limits, size_t threads, size_t shared_bytes,
                       size_t by_registers);

// The blocks among which to split each query's `work`. Each block costs `overhead` besides, in the
// same unit, and the device runs them in waves of `resident`.
unsigned count_splits(size_t resident, size_t queries, size_t work, size_t overhead);

}  // namespace vlq::gpu
