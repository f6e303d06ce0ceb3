// Every kernel, in terms of the primitives of the file that includes this one. portable.cpp says
// what each primitive does.
#pragma once

#include "core/kernels/cells.h"
#include "core/kernels/paths.h"
#include "core/kernels/products.h"
#include "core/kernels/ranking.h"
#include "core/kernels/scan.h"
#if FAISS_VLQ_LANES == 4
#include "core/kernels/row_codes.h"
#else
#include "core/kernels/row_codes_x86.h"
#include "core/kernels/short_products_x86.h"
#endif

namespace vlq {
namespace {

#if FAISS_VLQ_LANES == 4
constexpr auto multiply_shorts = nullptr, round_to_shorts = nullptr, byte_row_products = nullptr;
#endif

constexpr Kernels kAll = {kConvertsHalves,
                          multiply,
                          multiply_halves,
                          multiply_shorts,
                          part_products,
                          row_products<float>,
                          row_products<uint16_t>,
                          round_to_shorts,
                          byte_row_products,
                          row_products<float, true>,
                          anchor_distance<float>,
                          anchor_distance<uint16_t>,
                          anchor_distance<uint8_t>,
                          scale_and_add,
                          nearest,
                          search_paths,
                          sum_rows,
                          round_to_bytes,
                          estimate_cells,
                          score_lines,
                          kth_limit,
                          fold_minima,
                          indices_at_most,
                          blocks_at_most,
                          count_below,
                          quantize_table,
                          scan,
                          row_code_products};

}  // namespace
}  // namespace vlq
