#include "core/search/search.h"

#include <cmath>
#include <mutex>
#include <stdexcept>
#include <string>

#include "core/search/scanner.h"
#include "core/support/paging.h"

namespace vlq {
namespace {

// One thread's scratch memory, kept between calls so that a single query allocates nothing.
struct Searcher {
    Queries queries;
    Selector selector;
    AlignedVector<uint32_t> cells;
    LineSelector lines;
    Scanner scanner;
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
size_t tile_size(const Regions& regions, size_t n, const SearchOptions& options) {
    if (n == 1) return 1;
    const size_t probed = regions.size() / regions.model().shape.nlist * options.nprobe + 1;
    const size_t threads = thread_count();
    return std::clamp<size_t>(std::min((n + threads - 1) / threads, (size_t(1) << 23) / probed), 1,
                              Queries::kTile);
}

// Lists the query's cells in searcher.cells, and returns how many.
size_t probe(Searcher& searcher, const Model& model, const Query& query, const idx_t* given,
             size_t nprobe) {
    const size_t padded = model.centroid_panels.padded_rows();
    uint32_t* cells = at_least(searcher.cells, padded + kPanel);
    if (!query.finite) return 0;
    if (!given) return searcher.selector.choose(query.distances, padded, nprobe, cells);
    size_t count = 0;
    for (size_t i = 0; i < nprobe; ++i)
        if (given[i] >= 0) cells[count++] = uint32_t(given[i]);
    return count;
}

// Searches for the best k, or for keys up to limit_of(query) if k is 0. Then calls
// finish(row, query, found).
template <class LimitOf, class Finish>
SearchStats search_all(const Regions& regions, size_t n, const float* x, const idx_t* cells,
                       size_t k, const SearchOptions& options, LimitOf limit_of, Finish finish) {
    const Model& model = regions.model();
    const Shape& shape = model.shape;
    check_search(shape, n, cells, options);
    const size_t nprobe = options.nprobe;
    const size_t budget = region_budget(options.alpha, nprobe, shape.nedge);
    // A row of a matrix product costs a fraction of a lone dot product.
    const bool all_centroids = !cells || shape.nlist <= nprobe * shape.nedge;
    const bool capped = options.max_codes > 0;

    SearchStats total;
    std::mutex total_mutex;
    const auto search_tile = [&](size_t begin, size_t end) {
        const Lease lease;
        Searcher& searcher = *lease;
        Scanner& scanner = searcher.scanner;
        SearchStats stats;
        const uint32_t epoch = regions.is_mapped() ? paging_epoch() : 0;
        searcher.queries.prepare(model, end - begin, x + begin * shape.d, all_centroids);
        for (size_t row = begin; row < end; ++row) {
            const Query& query = searcher.queries[row - begin];
            const size_t count =
                probe(searcher, model, query, cells ? cells + row * nprobe : nullptr, nprobe);
            scanner.found().clear();
            if (count) {
                if (epoch) regions.request_cells(searcher.cells.data(), count, epoch);
                if (!all_centroids)
                    searcher.queries.score_neighbours(model, query, searcher.cells.data(), count);
                LineSelector::prefetch_first(regions, searcher.cells.data(), count);
                scanner.start(regions, options, searcher.lines, query, k, limit_of(query));
                searcher.lines.rank(regions, options.statistics, query, searcher.cells.data(),
                                    count);
                scanner.scan(searcher.lines.pick(budget, capped), stats);
                if ((options.filter ? scanner.found().size() : scanner.covered()) < k)
                    scanner.scan(searcher.lines.pick(count * shape.nedge, capped), stats);
                stats.cells += searcher.lines.cells_picked();
            }
            finish(row, query, scanner.found());
        }
        const std::lock_guard<std::mutex> lock(total_mutex);
        total.cells += stats.cells, total.scanned += stats.scanned;
    };
    parallel_for(n, tile_size(regions, n, options), options.poll, std::cref(search_tile));
    return total;
}

}  // namespace

void check_search(const Shape& shape, size_t n, const idx_t* cells, const SearchOptions& options) {
    constexpr size_t kMostProbes = size_t(1) << 24;  // see Pick
    if (options.nprobe < 1 || options.nprobe > std::min(shape.nlist, kMostProbes - 1))
        throw std::invalid_argument("nprobe is " + std::to_string(options.nprobe) +
                                    "; it must be from 1 to " +
                                    std::to_string(std::min(shape.nlist, kMostProbes - 1)));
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

SearchStats search(const Regions& regions, size_t n, const float* x, const idx_t* cells, size_t k,
                   const SearchOptions& options, float* distances, idx_t* labels) {
    if (k == 0) throw std::invalid_argument("k is 0; it must be at least 1");
    return search_all(
        regions, n, x, cells, k, options, [](const Query&) { return FLT_MAX; },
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
    return search_all(regions, n, x, cells, 0, options, limit_of,
                      [&](size_t row, const Query& query, TopK& found) {
                          for (size_t i = 0; i < found.size(); ++i) {
                              const float distance = query.reported(found.key(i));
                              if (l2 ? distance < radius : distance > radius)
                                  results[row].push_back({distance, found.id(i)});
                          }
                      });
}

}  // namespace vlq
