// The CPU widens a query's search a little at a time. Here each step is a whole search, of four
// times as many regions as the last, for the queries to which the last still added much. What a
// step adds, as a share of the results, is more than all later steps would.
#include "gpu/search/widening.h"

#include <algorithm>
#include <cmath>

#include "core/search/stop_rule.h"
#include "gpu/search/top_k.h"

namespace vlq::gpu {
namespace {

constexpr size_t kGrowth = 4;
// The first step has the regions of this many cells, and this many vectors for each result.
constexpr size_t kFirstCells = 2, kFirstVectorsPerResult = 8;
// A query stops once a step adds no more than this, times the share that it may miss.
constexpr double kYieldPerMiss = 1.5;
constexpr size_t kProbedPerScanned = 4;  // regions; a filter has all of them scanned

// Effort is counted in cells' worth of regions.
SearchOptions options_for(const Request& request, size_t k, size_t watched, size_t effort) {
    SearchOptions options = request.options;
    options.nprobe =
        std::min(request.shape().nlist, (options.filter ? 1 : kProbedPerScanned) * effort);
    options.alpha = double(effort) / double(options.nprobe);
    options.alpha_is_floor = false;
    options.k_factor = std::max(1., options.k_factor * double(k) / double(watched));
    return options;
}

// How many of the n labels are not among the n earlier ones. Sorts the latter.
size_t count_new(const idx_t* labels, idx_t* earlier, size_t n) {
    std::sort(earlier, earlier + n);
    return std::count_if(labels, labels + n, [&](idx_t label) {
        return !std::binary_search(earlier, earlier + n, label);
    });
}

// For all of the request's queries, into arrays on the host with `watched` results for each.
void widen(const Request& request, size_t k, size_t watched, float* distances, idx_t* labels,
           SearchStats& total) {
    const size_t nlist = request.shape().nlist, max_codes = request.options.max_codes;
    const double cell_size = std::max(1., double(request.regions.size())) / double(nlist);
    const double enough = double(kFirstVectorsPerResult * watched) / cell_size;
    const double most_new = kYieldPerMiss * (1 - request.options.target_recall) * double(watched);
    size_t effort = std::max(kFirstCells, size_t(std::ceil(enough)));
    if (request.options.target_recall >= 1) effort = nlist;

    Rows rows(request.n);
    std::iota(rows.begin(), rows.end(), 0);
    std::vector<idx_t> earlier;
    for (;; effort *= kGrowth) {
        effort = std::min(effort, nlist);
        const SearchOptions options = options_for(request, k, watched, effort);
        const Request step{request.context, request.regions, request.n,     request.x,
                           nullptr,         options,         request.filter};
        const SearchStats stats = search_rows(step, rows, watched, distances, labels);
        total.cells += stats.cells;
        total.scanned += stats.scanned;
        if (effort == nlist) return;
        if (max_codes && double(effort) * cell_size >= double(max_codes)) return;

        const auto is_done = [&](size_t row) {
            const size_t first = row * watched;
            const bool is_full = std::abs(distances[first + watched - 1]) < FLT_MAX;
            return is_full &&
                   double(count_new(labels + first, &earlier[first], watched)) <= most_new;
        };
        if (!earlier.empty())
            rows.erase(std::remove_if(rows.begin(), rows.end(), is_done), rows.end());
        if (rows.empty()) return;
        earlier.assign(labels, labels + request.n * watched);
        request.context.stream.poll(request.options.poll);
    }
}

}  // namespace

SearchStats search_to_target(const Request& request, size_t k, float* distances, idx_t* labels) {
    constexpr size_t kMostResultsHeld = size_t(1) << 22;
    const size_t watched = std::max(k, kLeastWitnesses);
    const size_t most = std::max<size_t>(1, kMostResultsHeld / watched);
    Stream& stream = request.context.stream;
    SearchStats total;
    for (size_t begin = 0; begin < request.n; begin += most) {
        Request group = request;
        group.n = std::min(most, request.n - begin);
        group.x += begin * request.shape().d;
        std::vector<float> found_distances(group.n * watched);
        std::vector<idx_t> found_labels(group.n * watched);
        widen(group, k, watched, found_distances.data(), found_labels.data(), total);

        for (size_t i = 0; i < group.n * k; ++i) {
            found_distances[i] = found_distances[i / k * watched + i % k];
            found_labels[i] = found_labels[i / k * watched + i % k];
        }
        stream.hand_over(distances + begin * k, found_distances.data(), group.n * k);
        stream.hand_over(labels + begin * k, found_labels.data(), group.n * k);
        stream.wait();
    }
    return total;
}

}  // namespace vlq::gpu
