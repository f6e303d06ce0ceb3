#include "gpu/search/top_k.h"

#include <algorithm>

#include "core/search/best_k.h"
#include "gpu/kernels/results.h"
#include "gpu/search/paging.h"

namespace vlq::gpu {
namespace {

// Where the CPU goes on past alpha region by region, which would take the device a pass each time,
// it scans all regions of the probed cells.
size_t first_budget(const Request& request) {
    const SearchOptions& options = request.options;
    return options.goes_on()
               ? request.all_regions()
               : region_budget(options.share(), options.nprobe, request.shape().nedge);
}

// By distance in model space, and then by id, as the device orders them.
void keep_best(std::vector<Hit>& hits, size_t k) {
    std::sort(hits.begin(), hits.end(), [](const Hit& a, const Hit& b) {
        return a.distance != b.distance ? a.distance < b.distance : a.id < b.id;
    });
    hits.resize(std::min(hits.size(), k));
}

// The candidates that a second code ranks: for every query, and for one that shows the need.
struct Shortlist {
    Shortlist(const Request& request, size_t k) {
        if (!request.shape().sq_bits) return;
        const SearchOptions& options = request.options;
        longest = shortlist_size(k, options.k_factor, options.k_factor_is_cap);
        const size_t sample = 2 * k + shortlist_rule::kLeastSample;
        usual = std::min(longest, std::max(sample, shortlist_size(k, options.k_factor)));
    }

    size_t usual = 0, longest = 0;  // 0 without a second code
};

// The device writes a query's results, unless it lacks the ids or the filter, or ties at the k-th
// place run beyond the query's page.
class TopK {
  public:
    TopK(const Request& request, size_t k, float* distances, idx_t* labels)
        : request_(request),
          stream_(request.context.stream),
          k_(k),
          shortlist_(request, k),
          // The spare results show that the k-th has no equal further on.
          page_(shortlist_.usual ? shortlist_.usual : k + k / 8 + 8),
          distances_(distances),
          labels_(labels) {}

    void search(Rows rows, size_t budget) {
        const bool host_has_ids =
            request_.context.ids == Ids::host && !request_.options.store_pairs;
        Rows starved;
        if (!host_has_ids && !request_.host_filters()) {
            rows = on_device(rows, budget, page_, starved);
            if (shortlist_.longest && !rows.empty())
                rows = on_device(rows, budget, shortlist_.longest, starved);
        }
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
    // Returns the rows that need more than the page. The host waits only once, after the last tile.
    Rows on_device(const Rows& rows, size_t budget, size_t page, Rows& starved) {
        const size_t n = rows.size();
        ResultTile tile{};
        tile.may_go_on = page != shortlist_.longest;
        page = std::min(page, request_.regions.size() + 1);
        tile.k = k_;
        tile.pairs = request_.options.store_pairs || request_.context.ids == Ids::nowhere;
        tile.may_widen = budget < request_.all_regions();
        Pipeline pipeline(request_, n, budget, page, k_ * (sizeof(float) + sizeof(idx_t)),
                          {{tile.overflow, results_overflow(stream_.limits(), unsigned(page))},
                           {tile.distances, k_},
                           {tile.labels, k_},
                           {tile.totals, 0, 1},
                           {tile.unsettled, 0, n}});
        stream_.fill(tile.totals, 0, sizeof(Totals));
        for (size_t begin = 0; begin < n; begin += pipeline.tile) {
            if (begin) {
                stream_.next_tile();
                stream_.poll(request_.options.poll);
            }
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
        const auto wants_more = [&](const Units&, std::vector<Hit>& hits, float least) {
            if (!shortlist_.longest) {
                keep_best(hits, k_);
                return hits.size() < k_ || least <= hits.back().distance;
            }
            if (hits.size() < shortlist_.usual) return true;
            if (hits.size() >= shortlist_.longest) {
                hits.resize(shortlist_.longest);
                return false;
            }
            const auto is_settled = [&](const Hit& hit) { return hit.distance < least; };
            return size_t(std::count_if(hits.begin(), hits.end(), is_settled)) < k_;
        };
        const auto deliver = [&](size_t row, const Units& units, std::vector<Hit>& hits) {
            keep_best(hits, k_);
            for (Hit& hit : hits) hit.distance = units(hit.distance);
            const size_t first =
                (std::lower_bound(rows.begin(), rows.end(), row) - rows.begin()) * k_;
            write_best(hits, k_, request_.shape().metric, &distances[first], &labels[first]);
        };
        const size_t page = request_.host_filters() ? std::max(4 * k_, 2 * page_) + 64 : page_;
        const Rows starved =
            page_through(request_, rows, budget, {k_, page, wants_more, deliver}, stats);
        for_each_run(rows.data(), rows.size(), [&](size_t first, size_t count) {
            const size_t to = rows[first] * k_, from = first * k_;
            stream_.hand_over(distances_ + to, &distances[from], count * k_);
            stream_.hand_over(labels_ + to, &labels[from], count * k_);
        });
        stream_.wait();
        return starved;
    }

    const Request& request_;
    Stream& stream_;
    const size_t k_;
    const Shortlist shortlist_;
    const size_t page_;
    float* const distances_;
    idx_t* const labels_;
};

}  // namespace

SearchStats search_rows(const Request& request, Rows rows, size_t k, float* distances,
                        idx_t* labels) {
    TopK top(request, k, distances, labels);
    top.search(std::move(rows), first_budget(request));
    return top.stats;
}

}  // namespace vlq::gpu
