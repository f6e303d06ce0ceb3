// Which GPUs there are.
#pragma once

#include "gpu/runtime/limits.h"

namespace vlq::gpu {

int device_count();  // 0 without a driver

bool is_emulated();

// Throws std::runtime_error, naming the cause, unless the driver offers the device.
void require_device(int device);

// The same, unless the device can also run this build's kernels. This sets the device up.
void require_kernels(int device);

#ifndef SWIG
Limits limits_of(int device);  // throws as require_kernels does
#endif

}  // namespace vlq::gpu
