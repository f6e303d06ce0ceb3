#include "python/abi/simd.h"

#include <algorithm>
#include <array>
#include <atomic>

#include "python/abi/library.h"

namespace vlq {
namespace {

std::array<std::atomic<SimdLevel>, 64> limits;
const abi::Symbol<int()> faiss_level("_ZN5faiss10SIMDConfig9get_levelEv", abi::kOptional);

}  // namespace

void pair_simd_levels(int level, SimdLevel limit) { limits.at(size_t(level)) = limit; }

void follow_faiss_simd_level() {
    const SimdLevel limit = limits.at(faiss_level ? size_t((*faiss_level)()) : 0);
    if (std::min(limit, supported_simd_level()) != simd_level()) limit_simd_level(limit);
}

}  // namespace vlq
