#include "core/kernels/simd.h"

#include <algorithm>
#include <atomic>

#include "core/kernels/kernels.h"

namespace vlq {
namespace {

SimdLevel detect() {
#if defined(__x86_64__)
    __builtin_cpu_init();
    // Every processor with these also has F16C and POPCNT.
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi2"))
        return SimdLevel::portable;
#if !defined(FAISS_VLQ_EMULATE_AVX512)
    if (!__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512dq") ||
        !__builtin_cpu_supports("avx512vl"))
        return SimdLevel::avx2;
    if (!__builtin_cpu_supports("avx512vbmi")) return SimdLevel::avx512;
#endif
    return SimdLevel::avx512_vbmi;
#elif defined(__aarch64__)
    return SimdLevel::neon;
#else
    return SimdLevel::portable;
#endif
}

const SimdLevel supported = detect();
std::atomic<SimdLevel> current{supported};

}  // namespace

SimdLevel supported_simd_level() { return supported; }

SimdLevel simd_level() { return current.load(std::memory_order_relaxed); }

void limit_simd_level(SimdLevel limit) {
    const SimdLevel level = std::min(limit, supported);
    if (level != simd_level()) current.store(level, std::memory_order_relaxed);
}

const Kernels& kernels() {
#if defined(__x86_64__)
    static const Kernels* const all[] = {&portable_kernels, &avx2_kernels, &avx512_kernels,
                                         &avx512_vbmi_kernels};
    return *all[int(simd_level())];
#elif defined(__aarch64__)
    return simd_level() == SimdLevel::neon ? neon_kernels : portable_kernels;
#else
    return portable_kernels;
#endif
}

}  // namespace vlq
