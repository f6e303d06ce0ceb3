// Vectors to codes and back. Inputs must be finite; results do not depend on the batch.
#pragma once

#include "core/model/cell_finder.h"
#include "core/support/parallel.h"

namespace vlq {

// Each vector's nearest cell. Nearest means L2 under either metric: it gives the
// smallest residual, whereas the largest inner product would crowd the longest centroids.
void assign(const Model& model, size_t n, const float* x, idx_t* cells, const Poll& poll = {},
            CoarseSearch coarse = CoarseSearch::exact);

// Moves each of `cells` along edges for as long as that brings it nearer its vector. This turns
// the answer of an approximate inner-product quantizer into a near cell.
void descend(const Model& model, size_t n, const float* x, idx_t* cells, const Poll& poll = {});

// Passes over the sub-quantizers in which a code trades error across its vector for less along it.
constexpr int kSteeringSweeps = 2;

// A line costs an additive code much, and gains it little, so it tries half as many.
size_t lines_to_try(const Model& model, size_t beam);

// Writes shape.code_size() bytes for each vector, in the given cell.
//
// beam = 1 is the paper's method: the nearest line (the first of equals), the nearest lambda
// level, and the PQ code of the residual from that anchor. A wider beam does so for the `beam`
// nearest lines, refits each one's lambda to its code, and keeps the least error. The winner's
// residual is then coded again, and its lambda refitted again. A second code is of what is then
// left.
//
// An additive code is found by one search from all of its lines (see PathSearch), after which a
// beam above 1 refits lambda.
void encode(const Model& model, size_t n, const float* x, const idx_t* cells, size_t beam,
            uint8_t* codes, const Poll& poll = {});

void decode(const Model& model, size_t n, const idx_t* cells, const uint8_t* codes, float* x);

bool all_finite(const float* x, size_t d);

// Throw std::invalid_argument naming the first bad row.
void check_finite(size_t n, size_t d, const float* x);
void check_cells(const Shape& shape, size_t n, const idx_t* cells);
void check_codes(const Model& model, size_t n, const idx_t* cells, const uint8_t* codes);

}  // namespace vlq
