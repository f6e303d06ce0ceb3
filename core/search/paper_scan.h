// The paper's kernel, which reads no stored bias.
#pragma once

#include "core/search/queries.h"
#include "core/search/select_lines.h"

namespace vlq {

// Writes kBlock scores for each block, and infinity past its size.
void paper_scan(const Model& model, const LineSelector& lines, const Query& query,
                const Block* blocks, size_t n, float* scores);

}  // namespace vlq
