// The choice of instruction set, made at run time.
#pragma once

namespace vlq {

enum class SimdLevel { portable, avx2, avx512, avx512_vbmi, neon };

SimdLevel supported_simd_level();  // the best that this processor runs
SimdLevel simd_level();            // the one in use

// Use the best supported level that is not above `limit`.
void limit_simd_level(SimdLevel limit);

}  // namespace vlq
