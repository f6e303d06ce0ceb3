// Products of a tile of vectors with the model's tables. Like all of kernels/, these take device
// pointers and only queue work. Each sum is taken in the same order whatever the tile.
#pragma once

#include "gpu/kernels/key.h"
#include "gpu/runtime/stream.h"
#include "gpu/views.h"

namespace vlq::gpu {

// out[i][row] = <x[i], matrix[row]>. All three arrays are aligned to 16 bytes.
void multiply(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
              const float* matrix, float* out);

// The same, added to what `out` holds.
void multiply_add(Stream& stream, size_t n, size_t rows, unsigned d, const float* x,
                  const float* matrix, float* out);

// Each vector's nearest centroid, as the number of a key. No n x nlist matrix is written.
void nearest_cells(Stream& stream, const ModelView& model, size_t n, const float* y, Key* cells);

// out[i][j][index] = factor * <y[i]'s part j, codeword>, plus |codeword|^2 if asked.
void codeword_tables(Stream& stream, const ModelView& model, size_t n, const float* y, float factor,
                     bool add_norms, float* out);

}  // namespace vlq::gpu
