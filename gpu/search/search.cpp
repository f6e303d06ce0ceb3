#include "gpu/search/search.h"

#include <algorithm>
#include <stdexcept>

#include "gpu/search/paging.h"
#include "gpu/search/top_k.h"
#include "gpu/search/widening.h"

namespace vlq::gpu {

SearchStats search(const Request& request, size_t k, float* distances, idx_t* labels) {
    if (k == 0) throw std::invalid_argument("k is 0; it must be at least 1");
    check_search(request.shape(), request.n, request.cells, request.options);
    if (request.options.target_recall > 0 && !request.cells)
        return search_to_target(request, k, distances, labels);
    SearchStats total;
    for_each_group(request.n, 1 << 20, [&](Rows rows) {
        const SearchStats stats = search_rows(request, std::move(rows), k, distances, labels);
        total.cells += stats.cells;
        total.scanned += stats.scanned;
    });
    return total;
}

SearchStats range_search(const Request& request, float radius,
                         std::vector<std::vector<Hit>>& results) {
    check_search(request.shape(), request.n, request.cells, request.options);
    const bool rescores_all =
        request.shape().sq_bits > 0;  // nothing bounds what a second code adds
    const size_t first_page = rescores_all ? SIZE_MAX : 256;
    const bool l2 = request.shape().metric == Metric::l2;
    results.assign(request.n, {});
    const auto wants_more = [&](const Units& units, std::vector<Hit>& hits, float least) {
        const auto within = [&](float distance) {
            return l2 ? units(distance) < radius : units(distance) > radius;
        };
        const auto beyond = [&](const Hit& hit) { return !within(hit.distance); };
        hits.erase(std::remove_if(hits.begin(), hits.end(), beyond), hits.end());
        return rescores_all || within(least);
    };
    const auto deliver = [&](size_t row, const Units& units, std::vector<Hit>& hits) {
        for (Hit& hit : hits) hit.distance = units(hit.distance);
        results[row] = std::move(hits);
    };
    SearchStats stats;
    for_each_group(request.n, Scratch::kLargestTile, [&](Rows rows) {
        page_through(request, std::move(rows), request.all_regions(),
                     {0, first_page, wants_more, deliver}, stats);
    });
    return stats;
}

}  // namespace vlq::gpu
