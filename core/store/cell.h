// What Regions keeps for each cell.
#pragma once

#include <atomic>

#include "core/store/packed.h"
#include "core/store/regions.h"
#include "core/support/fork.h"

namespace vlq {

struct alignas(64) Regions::Cell {
    // The tail is empty and the summaries are current. The first reader makes it so, under `mutex`.
    std::atomic<bool> settled{true};
    std::atomic<uint32_t> requested{0};  // the paging_epoch() of the last request_cells()
    size_t size = 0;                     // with the tail; readers never change it
    Packed packed;
    Tail tail;
    Mutex mutex;

    bool tail_is_long() const { return tail.size() >= std::max(packed.size() / 8, kBlock); }
};

}  // namespace vlq
