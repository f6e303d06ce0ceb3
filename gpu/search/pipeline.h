// The kernels that take a tile of queries to a page of the nearest vectors for each.
#pragma once

#include <numeric>

#include "core/search/search.h"
#include "gpu/kernels/collect.h"
#include "gpu/store/regions.h"

namespace vlq::gpu {

// What SearchOptions::filter accepts, in a form that the device can apply.
struct Filter {
    FilterView::Kind kind = FilterView::Kind::none;
    bool inverted = false;
    idx_t begin = 0, end = 0;
    const uint8_t* bitmap = nullptr;
    size_t bitmap_bytes = 0;
    std::vector<idx_t> set;
};

struct Request {
    Context& context;
    DeviceRegions& regions;
    size_t n;
    const float* x;      // on the host or on a device
    const idx_t* cells;  // as in vlq::search
    const SearchOptions& options;
    const Filter* filter;  // null if there is none, or if only the host can apply it

    const Shape& shape() const { return context.model.shape; }
    size_t all_regions() const { return options.nprobe * shape().nedge; }
    bool host_filters() const { return options.filter && !filter; }
};

// Numbers of queries, in ascending order.
using Rows = std::vector<size_t>;

// Going by groups of queries bounds the memory that unfinished ones hold.
template <class Use>
void for_each_group(size_t n, size_t most, Use use) {
    for (size_t begin = 0; begin < n; begin += most) {
        Rows rows(std::min(most, n - begin));
        std::iota(rows.begin(), rows.end(), begin);
        use(std::move(rows));
    }
}

// Calls use(first, count) for each run of the n rows that are adjacent in the batch.
template <class Use>
void for_each_run(const size_t* rows, size_t n, Use use) {
    for (size_t first = 0; first < n;) {
        size_t end = first + 1;
        while (end < n && rows[end] == rows[end - 1] + 1) ++end;
        use(first, end - first);
        first = end;
    }
}

class Pipeline {
  public:
    // Each query gets `budget` regions and `page` results. `more` is the caller's own scratch.
    Pipeline(const Request& request, size_t n, size_t budget, size_t page, size_t bytes_to_host,
             std::vector<Scratch::Need> more);

    // Queues the work on at most `tile` queries.
    void start(const size_t* rows, size_t n, Key* floors = nullptr);

    size_t tile;
    const StorageView storage;
    ChoiceTile choice{};
    ScanTile scan{};
    Found* found;

  private:
    void split(size_t n);
    void describe_filter();
    void upload_filter(idx_t* set);
    void upload_queries(const size_t* rows, size_t n);

    const Request& request_;
    Stream& stream_;
    const ModelView& model_;
    float *x_, *spare_, *weights_;
    const size_t likely_scanned_;  // by a query
    // The blocks of a launch for which there is scratch memory.
    size_t most_choice_blocks_ = SIZE_MAX, most_scan_blocks_ = SIZE_MAX;
};

}  // namespace vlq::gpu
