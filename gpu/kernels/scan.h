// The scan of each query's chosen regions, fused with the selection of its nearest vectors.
#pragma once

#include "gpu/kernels/choose.h"
#include "gpu/kernels/filter.h"

namespace vlq::gpu {

struct ScanTile {
    bool paper;        // the 2m-lookup kernel, which reads no bias
    bool half_tables;  // allowed, but used only where they gain something
    unsigned k;        // the results of a query
    unsigned splits;   // the blocks that share a query
    FilterView filter;
    float* y;       // n x d: the queries in model space
    float* tables;  // n x table_size()
    Key* floors;    // n, or null: lower keys are passed over, so a scan can resume an earlier one
    Key* overflow;  // n x splits x scan_overflow()
    Key* partial;   // n x splits x k: scores and positions, least first, and then kNoKey
};

// Keys of global memory that a block needs, when its selection does not fit shared memory.
size_t scan_overflow(const Limits& limits, const ModelView& model, const ScanTile& tile);

// The best ScanTile::splits for n queries, each of which is likely to scan this many vectors.
unsigned scan_splits(const Limits& limits, const ModelView& model, const ScanTile& tile, size_t n,
                     size_t vectors);

void scan(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
          const ChoiceTile& choice, const ScanTile& tile);

}  // namespace vlq::gpu
