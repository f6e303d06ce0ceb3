// Runs the threads of one launch.
#pragma once

#include "cuda_runtime.h"

namespace emulator {

constexpr unsigned kMaxThreads = 1024;
constexpr size_t kMaxSharedBytes = 163 << 10;  // of any model

// Returns null, or which of CUDA's rules the kernel broke. Only one grid may run at a time.
const char* run_grid(const cudaLaunchConfig_t& config, const std::function<void()>& thread);

void seed_schedule(unsigned seed);
size_t count_tensor_instructions();

}  // namespace emulator
