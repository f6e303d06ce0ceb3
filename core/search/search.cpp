#include "core/search/search.h"

#include <cmath>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>

#include "core/search/shortlist_rule.h"
#include "core/search/widening.h"
#include "core/support/paging.h"

namespace vlq {
namespace {

// A query that is under way.
struct Lane {
    const Query* query;
    Scanner::Goal goal;
    AlignedVector<uint32_t> cells;
    size_t cell_count;
    bool scanned;            // all of those cells, already
    const float* distances;  // until the next query's cells are found
    LineSelector lines;
    Scanner scanner;
};

// One thread's scratch memory, kept between calls so that a single query allocates nothing.
struct Searcher {
    Queries queries;
    Selector selector;
    CellFinder finder;
    Lane lanes[2];
    Widening widening;
};

// Takes the thread's searcher out of its place, as a filter may start a search of its own.
class Lease {
  public:
    Lease() : searcher_(spare() ? std::move(spare()) : std::make_unique<Searcher>()) {}
    ~Lease() { spare() = std::move(searcher_); }
    Searcher& operator*() const { return *searcher_; }

  private:
    static std::unique_ptr<Searcher>& spare() {
        thread_local std::unique_ptr<Searcher> searcher;
        return searcher;
    }

    std::unique_ptr<Searcher> searcher_;
};

// Queries to a tile: enough to share the matrix products, but few enough that every thread has
// some, and that Ctrl-C is seen in time.
size_t tile_size(const Regions& regions, size_t n, size_t nprobe, Queries::Scored scored) {
    if (n == 1) return 1;
    const size_t probed = regions.size() / regions.model().shape.nlist * nprobe + 1;
    const size_t threads = thread_count(), share = (n + threads - 1) / threads;
    const bool wide = (threads == 1 || share >= 4 * Queries::kWideTile) &&
                      Queries::suit_wide_tiles(regions.model(), scored);
    const size_t tile = std::clamp<size_t>(std::min(share, (size_t(1) << 23) / probed), 1,
                                           wide ? Queries::kWideTile : Queries::kTile);
    return tile < share && tile > Queries::kTile ? tile - tile % Queries::kTile : tile;
}

// The steps of a search with a fixed nprobe. Each ends by asking memory for what the next one
// reads.
struct Steps {
    const Regions& regions;
    const SearchOptions& options;
    const Queries::Scored scored;
    const uint32_t epoch;
    Searcher& searcher;
    SearchStats stats;

    void find_cells(Lane& lane, const Query& query, const idx_t* given) {
        const Model& model = regions.model();
        const size_t padded = model.padded_cells(), nprobe = options.nprobe;
        const bool l2 = model.shape.metric == Metric::l2;
        uint32_t* cells = at_least(lane.cells, padded + kPanel);
        size_t& count = lane.cell_count = 0;
        lane.query = &query;
        if (!query.finite) return;
        if (given) {
            for (size_t i = 0; i < nprobe; ++i)
                if (given[i] >= 0) cells[count++] = uint32_t(given[i]);
            if (scored == Queries::Scored::nothing)
                searcher.finder.measure_around(model, query.y, l2, cells, count);
        } else if (scored == Queries::Scored::groups) {
            count = searcher.finder.find(model, query.y, l2, query.distances, nprobe, cells);
        } else {
            count = searcher.selector.choose(query.cell_scores, padded, nprobe, cells);
        }
        lane.distances =
            scored == Queries::Scored::centroids ? query.distances : searcher.finder.scores();
        if (epoch) regions.request_cells(cells, count, epoch);
        LineSelector::prefetch_first(regions, cells, count);
    }

    void pick_regions(Lane& lane, const Scanner::Goal& goal) {
        lane.goal = goal;
        lane.scanner.start(regions, options, lane.lines, *lane.query, goal);
        if (!lane.cell_count) return;
        lane.lines.start(regions, options.statistics);
        lane.lines.rank(lane.distances, lane.cells.data(), lane.cell_count);
        lane.scanned = lane.scanner.scan_if_few_pass(0, stats);
        if (lane.scanned) return;
        const size_t nedge = regions.model().shape.nedge;
        size_t budget = region_budget(goal.is_range ? 1 : options.share(), options.nprobe, nedge);
        // A few regions say too little about the rest.
        if (options.goes_on()) budget = std::max<size_t>(budget, 16);
        lane.scanner.list(lane.lines.pick(budget, options.max_codes > 0), stats);
    }

    void scan(Lane& lane) {
        if (!lane.cell_count) return;
        Scanner& scanner = lane.scanner;
        if (lane.scanned) return scanner.finish();
        const auto go_on_to = [&](float reach) {
            const std::vector<Pick>& picks = lane.lines.pick_up_to(reach, options.max_codes > 0);
            const size_t before = scanner.covered();
            scanner.list(picks, stats);
            scanner.scan();
            return scanner.covered() - before > before / 4;  // fewer hardly move the reach
        };
        scanner.scan();
        if (!lane.goal.is_range && options.goes_on())
            while (go_on_to(scanner.reach())) continue;
        else if (scanner.covered() < lane.goal.best.k)
            go_on_to(FLT_MAX);
        scanner.finish();
        stats.cells += lane.lines.cells_picked();
    }
};

Queries::Scored what_to_score(const Model& model, const SearchOptions& options, size_t nprobe,
                              bool has_cells) {
    const Shape& shape = model.shape;
    // A row of a matrix product costs a fraction of a lone dot product.
    if (has_cells && shape.nlist > nprobe * shape.nedge) return Queries::Scored::nothing;
    if (!has_cells && options.coarse_search == CoarseSearch::fast &&
        CellFinder::pays(model, shape.metric == Metric::l2, nprobe))
        return Queries::Scored::groups;
    return Queries::Scored::centroids;
}

// Calls finish(row, query, found) for each query. A range search has no k.
template <class GoalOf, class Finish>
SearchStats search_all(const Regions& regions, size_t n, const float* x, const idx_t* cells,
                       std::optional<size_t> k, SearchOptions options, GoalOf goal_of,
                       Finish finish) {
    const Model& model = regions.model();
    const Shape& shape = model.shape;
    check_search(shape, n, cells, options);
    if (cells || !k) options.target_recall = 0;
    if (model.tables.is_additive()) options.kernel = Kernel::bias;  // the paper's takes products
    const bool widens =
        k && !cells && (options.target_recall > 0 || Widening::follows_links(regions, options));
    if (widens) options.statistics = nullptr;  // a shard goes by what it finds itself
    const size_t nprobe = widens ? Widening::likely_cells(regions, options, *k) : options.nprobe;
    const Queries::Scored scored = what_to_score(model, options, nprobe, cells);
    // Built here, or each thread would.
    if (options.kernel == Kernel::paper && shape.has_bias()) model.centroid_products();

    SearchStats total;
    std::mutex total_mutex;
    const auto search_tile = [&](size_t begin, size_t end) {
        const Lease lease;
        Searcher& searcher = *lease;
        const uint32_t epoch = regions.is_mapped() ? paging_epoch() : 0;
        Steps steps{regions, options, scored, epoch, searcher, {}};
        searcher.queries.prepare(model, end - begin, x + begin * shape.d, scored,
                                 options.coarse_search == CoarseSearch::fast);
        if (widens) {
            for (size_t row = begin; row < end; ++row) {
                const Query& query = searcher.queries.take(model, row - begin);
                finish(row, query,
                       searcher.widening.search(regions, options, query, scored, *k, epoch,
                                                steps.stats));
            }
        } else {
            // Two queries take turns, so that one works while the other waits for memory.
            for (size_t row = begin; row <= end; ++row) {
                Lane& next = searcher.lanes[(row - begin) % 2];
                Lane& last = searcher.lanes[(row - begin + 1) % 2];
                if (row < end)
                    steps.find_cells(next, searcher.queries.take(model, row - begin),
                                     cells ? cells + row * nprobe : nullptr);
                if (row > begin) steps.scan(last);
                if (row < end) steps.pick_regions(next, goal_of(*next.query));
                if (row > begin) finish(row - 1, *last.query, last.scanner.found());
            }
        }
        const std::lock_guard<std::mutex> lock(total_mutex);
        total.cells += steps.stats.cells;
        total.scanned += steps.stats.scanned;
    };
    parallel_for(n, tile_size(regions, n, nprobe, scored), options.poll, std::cref(search_tile));
    return total;
}

}  // namespace

void check_search(const Shape& shape, size_t n, const idx_t* cells, const SearchOptions& options) {
    const size_t most = std::min(shape.nlist, Pick::kMostProbes);
    if (options.nprobe < 1 || options.nprobe > most)
        throw std::invalid_argument("nprobe is " + std::to_string(options.nprobe) +
                                    "; it must be from 1 to " + std::to_string(most));
    if (!(options.alpha > 0 && options.alpha <= 1))
        throw std::invalid_argument("alpha is " + std::to_string(options.alpha) +
                                    "; it must be above 0 and at most 1");
    for (size_t i = 0; cells && i < n * options.nprobe; ++i)
        if (cells[i] >= idx_t(shape.nlist))
            throw std::invalid_argument("query " + std::to_string(i / options.nprobe) +
                                        " probes cell " + std::to_string(cells[i]) +
                                        ", but cells are 0 to " + std::to_string(shape.nlist - 1));
}

size_t region_budget(double alpha, size_t nprobe, size_t nedge) {
    // An alpha such as 0.1, or one that was once a float, must not round up to one more region.
    const double regions = alpha * double(nprobe) * double(nedge);
    return std::max<size_t>(1, size_t(std::ceil(regions * (1 - 1e-7))));
}

size_t shortlist_size(size_t k, double k_factor, bool k_factor_is_cap) {
    const size_t least = k_factor_is_cap ? k : std::max(k, shortlist_rule::kLongest);
    return std::max(least, size_t(std::min(std::ceil(double(k) * k_factor * (1 - 1e-7)), 1e9)));
}

SearchStats search(const Regions& regions, size_t n, const float* x, const idx_t* cells, size_t k,
                   const SearchOptions& options, float* distances, idx_t* labels) {
    if (k == 0) throw std::invalid_argument("k is 0; it must be at least 1");
    return search_all(
        regions, n, x, cells, k, options, [k](const Query&) { return Scanner::Goal::nearest(k); },
        [&](size_t row, const Query& query, TopK& found) {
            found.write(query, k, distances + row * k, labels + row * k);
        });
}

SearchStats range_search(const Regions& regions, size_t n, const float* x, const idx_t* cells,
                         float radius, const SearchOptions& options,
                         std::vector<std::vector<Hit>>& results) {
    const bool l2 = regions.model().shape.metric == Metric::l2;
    results.assign(n, {});
    const auto limit_of = [&](const Query& query) {
        if (query.unit == 0) return FLT_MAX;  // a zero query: all its products are the same
        // A little wide, since what decides is the reported distance, after its rounding.
        const double slack = (l2 ? 0.002 : 1e-6) * std::abs(radius) / std::abs(query.unit);
        const double key = (radius - query.offset) / query.unit;
        return float(std::clamp<double>(std::isinf(radius) ? key : key + slack, -FLT_MAX, FLT_MAX));
    };
    const auto goal_of = [&](const Query& query) { return Scanner::Goal::within(limit_of(query)); };
    return search_all(regions, n, x, cells, std::nullopt, options, goal_of,
                      [&](size_t row, const Query& query, TopK& found) {
                          for (size_t i = 0; i < found.size(); ++i) {
                              const float distance = query.reported(found.key(i));
                              if (l2 ? distance < radius : distance > radius)
                                  results[row].push_back({distance, found.id(i)});
                          }
                      });
}

}  // namespace vlq
