// The second code, as vlq::SecondCode defines it.
#pragma once

#include "core/model/second_code.h"
#include "gpu/kernels/collect.h"
#include "gpu/kernels/encode.h"

namespace vlq::gpu {

// Completes codes whose first part is written. `remainders` is scratch: for each vector a row of
// second.padded() floats, or kSteeringRows if the tile has directions.
constexpr size_t kSteeringRows = SecondCode::kGuides + 3;
void encode_second(Stream& stream, const ModelView& model, size_t n, const EncodeTile& tile,
                   float* remainders);

// Gives each of a page of found vectors its distance by both codes. `weights` is scratch:
// second.weight_count() floats for each query.
void rescore(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
             const ChoiceTile& choice, const ScanTile& scan, float* weights, Found* found);

}  // namespace vlq::gpu
