#include "gpu/search/pipeline.h"

#include <algorithm>
#include <stdexcept>
#include <string>

#include "gpu/kernels/products.h"
#include "gpu/kernels/second_code.h"

namespace vlq::gpu {

Pipeline::Pipeline(const Request& request, size_t n, size_t budget, size_t page,
                   size_t bytes_to_host, std::vector<Scratch::Need> more)
    : storage(request.regions.view()),
      request_(request),
      stream_(request.context.stream),
      model_(request.context.view()),
      likely_scanned_(request.regions.size() * budget / request.shape().nregion()) {
    // Positions in a scan have 32 bits, and a region's quads may cover six slots beyond its own.
    constexpr size_t kLargestBudget = (4'200'000'000 - DeviceRegions::kMostVectors) / 6;
    if (budget > kLargestBudget)
        throw std::invalid_argument("a query would scan " + std::to_string(budget) +
                                    " regions, and on a GPU the most is " +
                                    std::to_string(kLargestBudget) + "; lower nprobe");
    const SearchOptions& options = request.options;
    const size_t d = model_.d, nprobe = options.nprobe;
    choice.nprobe = unsigned(nprobe);
    choice.budget = unsigned(budget);
    choice.max_codes = options.max_codes ? options.max_codes : UINT64_MAX;
    // Inner product has no bias, and so only one kernel. Rescoring needs the bias kernel's table.
    scan.paper =
        options.kernel == Kernel::paper && model_.l2 && !model_.second.rows && !model_.gains;
    scan.half_tables = request.context.half_tables;
    scan.k = unsigned(page);
    if (scan.paper) request.context.tables.build_centroid_products(stream_);
    describe_filter();

    FilterView& filter = scan.filter;
    const bool has_set = filter.kind == FilterView::Kind::set;
    idx_t* set;
    const Limits& limits = stream_.limits();
    const auto needs = [&] {
        std::vector<Scratch::Need> all = {
            {x_, d},
            {spare_, model_.rotation ? d : 0},
            {scan.y, d},
            {choice.units, 1},
            {choice.products, model_.nlist},
            {choice.cells, nprobe},
            {choice.partial, choice.splits * nprobe},
            {choice.overflow, choice_overflow(limits, choice)},
            {choice.visited, nprobe},
            {choice.segments, choice.room()},
            {choice.ends, choice.room()},
            {choice.plans, 1},
            {scan.tables, model_.table_size()},
            {scan.overflow, scan.splits * scan_overflow(limits, model_, scan)},
            {scan.partial, scan.splits * page},
            {found, page},
            {weights_, model_.second.weight_count()},
            {filter.bitmap, 0, has_set ? 0 : filter.size},
            {filter.table, 0, has_set ? filter.size : 0},
            {set, 0, has_set ? request.filter->set.size() : 0}};
        all.insert(all.end(), more.begin(), more.end());
        return all;
    };
    const size_t copied = bytes_to_host + (d + nprobe) * sizeof(float);
    const size_t most = std::min({n, Stream::tile_limit(copied), UINT32_MAX / choice.room()});
    // The splits follow from the size of a tile, which they then lower a little by their own needs.
    Scratch& scratch = request.context.scratch;
    choice.splits = scan.splits = 1;
    split(scratch.fitting(most, needs()));
    tile = scratch.tile(most, needs());
    most_choice_blocks_ = tile * choice.splits;
    most_scan_blocks_ = tile * scan.splits;
    upload_filter(set);
}

// A launch of few queries would leave multiprocessors idle, so each is split over several blocks.
void Pipeline::split(size_t n) {
    const Limits& limits = stream_.limits();
    const size_t of_choice = choice_splits(limits, model_, choice, n);
    const size_t of_scan = scan_splits(limits, model_, scan, n, likely_scanned_);
    choice.splits = unsigned(std::min(of_choice, most_choice_blocks_ / n));
    scan.splits = unsigned(std::min(of_scan, most_scan_blocks_ / n));
}

void Pipeline::describe_filter() {
    if (!request_.filter) return;
    const Filter& filter = *request_.filter;
    FilterView& view = scan.filter;
    view.kind = filter.kind;
    view.inverted = filter.inverted;
    view.begin = filter.begin;
    view.end = filter.end;
    view.size = filter.bitmap_bytes;
    if (filter.kind != FilterView::Kind::set) return;
    view.has_vacant = std::count(filter.set.begin(), filter.set.end(), idx_t(FilterView::kVacant));
    for (view.size = 1; view.size < 2 * filter.set.size();) view.size *= 2;
}

void Pipeline::upload_filter(idx_t* set) {
    const FilterView& view = scan.filter;
    if (view.bitmap) stream_.copy_in(view.bitmap, request_.filter->bitmap, view.size);
    if (!view.table) return;
    const std::vector<idx_t>& ids = request_.filter->set;
    stream_.upload(set, ids.data(), ids.size());
    build_set(stream_, view, ids.size(), set);
}

void Pipeline::upload_queries(const size_t* rows, size_t n) {
    const size_t d = model_.d, nprobe = choice.nprobe;
    if (rows[n - 1] - rows[0] == n - 1 || is_on_device(request_.x)) {
        for_each_run(rows, n, [&](size_t first, size_t count) {
            stream_.copy_in(x_ + first * d, request_.x + rows[first] * d, count * d);
        });
    } else {
        std::vector<float> x(n * d);
        for (size_t i = 0; i < n; ++i) std::copy_n(request_.x + rows[i] * d, d, &x[i * d]);
        stream_.upload(x_, x.data(), x.size());
    }
    if (!request_.cells) return;
    std::vector<int32_t> cells(n * nprobe);
    for (size_t i = 0; i < cells.size(); ++i)  // any negative cell is none
        cells[i] =
            int32_t(std::max<idx_t>(request_.cells[rows[i / nprobe] * nprobe + i % nprobe], -1));
    stream_.upload(choice.cells, cells.data(), cells.size());
}

void Pipeline::start(const size_t* rows, size_t n, Key* floors) {
    split(n);
    upload_queries(rows, n);
    scan.floors = floors;
    screen(stream_, model_, n, x_, choice.units, nullptr);
    if (model_.l2)
        to_model_space(stream_, model_, n, x_, spare_, scan.y);
    else
        directions_to_model_space(stream_, model_, n, x_, spare_, scan.y, choice.units);
    // Even when the cells are given: one product costs less than gathering their neighbours.
    multiply(stream_, n, model_.nlist, model_.d, scan.y, model_.centroids, choice.products);
    codeword_tables(stream_, model_, n, scan.y, model_.l2 ? -2 : -1, scan.paper, scan.tables);
    if (!request_.cells) choose_cells(stream_, model_, n, choice);
    choose_regions(stream_, model_, storage, n, choice);
    gpu::scan(stream_, model_, storage, n, choice, scan);
    collect(stream_, model_, n, choice, scan, found);
    if (weights_) rescore(stream_, model_, storage, n, choice, scan, weights_, found);
}

}  // namespace vlq::gpu
