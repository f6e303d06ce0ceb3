#include "gpu/search/search.h"

#include <algorithm>
#include <numeric>
#include <stdexcept>

#include "gpu/kernels/results.h"
#include "gpu/search/paging.h"

namespace vlq::gpu {
namespace {

// Going by groups of queries bounds the memory that unfinished ones hold.
template <class Use>
void for_each_group(size_t n, size_t most, Use use) {
    for (size_t begin = 0; begin < n; begin += most) {
        Rows rows(std::min(most, n - begin));
        std::iota(rows.begin(), rows.end(), begin);
        use(std::move(rows));
    }
}

// Where the CPU goes on past alpha region by region, which would take the device a pass each time,
// it scans all regions of the probed cells.
size_t first_budget(const Request& request) {
    const SearchOptions& options = request.options;
    return options.goes_on()
               ? request.all_regions()
               : region_budget(options.share(), options.nprobe, request.shape().nedge);
}

// The device writes a query's results, unless it lacks the ids or the filter, or ties at the k-th
// place run beyond the query's page.
class TopK {
  public:
    TopK(const Request& request, size_t k, float* distances, idx_t* labels)
        : request_(request),
          stream_(request.context.stream),
          k_(k),
          shortlist_(request.shape().sq_bits ? shortlist_size(k, request.options.k_factor) : 0),
          // The spare results show that the k-th has no equal further on.
          page_(std::min(shortlist_ ? shortlist_ : k + k / 8 + 8, request.regions.size() + 1)),
          distances_(distances),
          labels_(labels) {}

    void search(Rows rows, size_t budget) {
        const bool host_has_ids =
            request_.context.ids == Ids::host && !request_.options.store_pairs;
        Rows starved;
        if (!host_has_ids && !request_.host_filters()) rows = on_device(rows, budget, starved);
        for_each_group(rows.size(), Scratch::kLargestTile, [&](Rows group) {
            for (size_t& row : group) row = rows[row];
            const Rows more = on_host(group, budget);
            starved.insert(starved.end(), more.begin(), more.end());
        });
        std::sort(starved.begin(), starved.end());
        if (!starved.empty()) search(std::move(starved), request_.all_regions());
    }

    SearchStats stats;

  private:
    // Returns the rows that need more pages. The host waits only once, after the last tile.
    Rows on_device(const Rows& rows, size_t budget, Rows& starved) {
        const size_t n = rows.size();
        ResultTile tile{};
        tile.k = k_;
        tile.pairs = request_.options.store_pairs || request_.context.ids == Ids::nowhere;
        tile.may_widen = budget < request_.all_regions();
        Pipeline pipeline(request_, n, budget, page_, k_ * (sizeof(float) + sizeof(idx_t)),
                          {{tile.overflow, results_overflow(stream_.limits(), unsigned(page_))},
                           {tile.distances, k_},
                           {tile.labels, k_},
                           {tile.totals, 0, 1},
                           {tile.unsettled, 0, n}});
        stream_.fill(tile.totals, 0, sizeof(Totals));
        for (size_t begin = 0; begin < n; begin += pipeline.tile) {
            if (begin) stream_.next_tile(), stream_.poll(request_.options.poll);
            const size_t count = std::min(pipeline.tile, n - begin);
            pipeline.start(&rows[begin], count);
            tile.first_query = uint32_t(begin);
            write_results(stream_, request_.context.view(), pipeline.storage, count,
                          pipeline.choice, pipeline.scan, pipeline.found, tile);
            for_each_run(&rows[begin], count, [&](size_t first, size_t length) {
                const size_t to = rows[begin + first] * k_, from = first * k_;
                stream_.copy_out(distances_ + to, tile.distances + from, length * k_);
                stream_.copy_out(labels_ + to, tile.labels + from, length * k_);
            });
        }
        Totals totals;
        stream_.download(&totals, tile.totals, 1);
        stream_.wait();
        stats.cells += totals.cells;
        stats.scanned += totals.scanned;

        std::vector<Unsettled> unsettled(totals.unsettled);
        stream_.download(unsettled.data(), tile.unsettled, unsettled.size());
        stream_.wait();
        Rows tied;
        for (const auto [query, is_starved] : unsettled)
            (is_starved ? starved : tied).push_back(rows[query]);
        std::sort(tied.begin(), tied.end());
        return tied;
    }

    // Returns the rows that need more regions.
    Rows on_host(const Rows& rows, size_t budget) {
        std::vector<float> distances(rows.size() * k_);
        std::vector<idx_t> labels(rows.size() * k_);
        const auto keep_best = [&](std::vector<Hit>& hits) {
            std::sort(hits.begin(), hits.end(), [](const Hit& a, const Hit& b) {
                return a.distance != b.distance ? a.distance < b.distance : a.id < b.id;
            });
            hits.resize(std::min(hits.size(), k_));
        };
        const auto wants_more = [&](const Units&, std::vector<Hit>& hits, float least) {
            if (shortlist_) {
                hits.resize(std::min(hits.size(), shortlist_));
                return hits.size() < shortlist_;
            }
            keep_best(hits);
            return hits.size() < k_ || least <= hits.back().distance;
        };
        const float missing = request_.shape().metric == Metric::l2 ? FLT_MAX : -FLT_MAX;
        const auto deliver = [&](size_t row, const Units& units, std::vector<Hit>& hits) {
            if (shortlist_) keep_best(hits);
            const size_t first =
                (std::lower_bound(rows.begin(), rows.end(), row) - rows.begin()) * k_;
            for (size_t i = 0; i < k_; ++i) {
                distances[first + i] = i < hits.size() ? units(hits[i].distance) : missing;
                labels[first + i] = i < hits.size() ? hits[i].id : -1;
            }
        };
        const size_t page = request_.host_filters() ? std::max(4 * k_, 2 * page_) + 64 : page_;
        const Rows starved =
            page_through(request_, rows, budget, {k_, page, wants_more, deliver}, stats);
        hand_over(rows, distances, distances_);
        hand_over(rows, labels, labels_);
        stream_.wait();
        return starved;
    }

    template <class T>
    void hand_over(const Rows& rows, const std::vector<T>& values, T* out) {
        const bool to_device = is_on_device(out);
        for_each_run(rows.data(), rows.size(), [&](size_t first, size_t count) {
            if (to_device)
                stream_.upload(out + rows[first] * k_, &values[first * k_], count * k_);
            else
                std::copy_n(&values[first * k_], count * k_, out + rows[first] * k_);
        });
    }

    const Request& request_;
    Stream& stream_;
    const size_t k_, shortlist_, page_;
    float* const distances_;
    idx_t* const labels_;
};

}  // namespace

SearchStats search(const Request& request, size_t k, float* distances, idx_t* labels) {
    if (k == 0) throw std::invalid_argument("k is 0; it must be at least 1");
    check_search(request.shape(), request.n, request.cells, request.options);
    const size_t budget = first_budget(request);
    TopK top(request, k, distances, labels);
    for_each_group(request.n, 1 << 20, [&](Rows rows) { top.search(std::move(rows), budget); });
    return top.stats;
}

SearchStats range_search(const Request& request, float radius,
                         std::vector<std::vector<Hit>>& results) {
    check_search(request.shape(), request.n, request.cells, request.options);
    // With a second code, every vector is rescored.
    const size_t first_page = request.shape().sq_bits ? SIZE_MAX : 256;
    const bool l2 = request.shape().metric == Metric::l2;
    results.assign(request.n, {});
    const auto wants_more = [&](const Units& units, std::vector<Hit>& hits, float least) {
        const auto within = [&](float distance) {
            return l2 ? units(distance) < radius : units(distance) > radius;
        };
        const auto beyond = [&](const Hit& hit) { return !within(hit.distance); };
        hits.erase(std::remove_if(hits.begin(), hits.end(), beyond), hits.end());
        return within(least);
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
