#include "gpu/search/paging.h"

#include <algorithm>

namespace vlq::gpu {
namespace {

constexpr size_t kLargestPage = 1 << 14;

enum class Next : char { done, page, widen };

struct Pending {
    Key floor = 0;
    std::vector<Hit> hits;
    Next next = Next::page;
};

// One page for each of some queries.
class Pass {
  public:
    Pass(const Request& request, size_t n, size_t budget, size_t page, const Goal& goal)
        : request_(request),
          stream_(request.context.stream),
          goal_(goal),
          page_(page),
          may_widen_(budget < request.all_regions()),
          pipeline_(request, n, budget, page, page * sizeof(Found), {{floors_, 1}}),
          units_(pipeline_.tile),
          plans_(pipeline_.tile),
          found_(pipeline_.tile * page) {}

    // The host works on one tile while the device works on the next.
    void run(const Rows& rows, std::vector<Pending>& queries, SearchStats& stats) {
        const size_t n = rows.size(), tile = pipeline_.tile;
        start(rows.data(), queries.data(), std::min(tile, n));
        for (size_t begin = 0; begin < n; begin += tile) {
            const size_t count = std::min(tile, n - begin), end = begin + count;
            finish(count);
            if (end < n) {
                start(&rows[end], &queries[end], std::min(tile, n - end));
                stream_.poll(request_.options.poll);
            }
            parallel_for(count, 64, {}, [&](size_t first, size_t last) {
                for (size_t i = first; i < last; ++i)
                    queries[begin + i].next = take_page(i, rows[begin + i], queries[begin + i]);
            });
            for (size_t i = 0; i < count; ++i) {
                if (queries[begin + i].next != Next::done) continue;
                stats.cells += plans_[i].cells;
                stats.scanned += plans_[i].vectors;
            }
        }
    }

  private:
    void start(const size_t* rows, const Pending* queries, size_t n) {
        std::vector<Key> floors(n);
        for (size_t i = 0; i < n; ++i) floors[i] = queries[i].floor;
        stream_.upload(floors_, floors.data(), n);
        pipeline_.start(rows, n, floors_);
    }

    void finish(size_t n) {
        stream_.download(units_.data(), pipeline_.choice.units, n);
        stream_.download(plans_.data(), pipeline_.choice.plans, n);
        stream_.download(found_.data(), pipeline_.found, n * page_);
        stream_.wait();
    }

    Next take_page(size_t i, size_t row, Pending& query) const {
        const SearchOptions& options = request_.options;
        const DeviceRegions& regions = request_.regions;
        const Found* const found = &found_[i * page_];
        std::vector<Hit>& hits = query.hits;
        Moves moves;
        size_t count = 0;
        for (; count < page_ && found[count].key != kNoKey; ++count) {
            const auto [key, cell, slot, distance, least] = found[count];
            moves.add(found[count]);
            const idx_t id = regions.id(cell, slot);
            if (request_.host_filters() && !options.filter(id)) continue;
            hits.push_back({distance, options.store_pairs ? regions.pair(cell, slot) : id});
        }
        const bool full = count == page_;
        float least = INFINITY;
        if (full) least = found[count - 1].least - (request_.shape().sq_bits ? moves.reach() : 0);
        if (goal_.wants_more(units_[i], hits, least) && full) {
            query.floor = found[count - 1].key + 1;
            return Next::page;
        }
        const bool widen = may_widen_ && units_[i].finite && plans_[i].whole_size < goal_.k;
        if (!widen) goal_.deliver(row, units_[i], hits);
        hits = std::vector<Hit>();
        return widen ? Next::widen : Next::done;
    }

    const Request& request_;
    Stream& stream_;
    const Goal& goal_;
    const size_t page_;
    const bool may_widen_;
    Key* floors_;
    Pipeline pipeline_;
    std::vector<Units> units_;
    std::vector<Plan> plans_;
    std::vector<Found> found_;
};

}  // namespace

Rows page_through(const Request& request, Rows rows, size_t budget, const Goal& goal,
                  SearchStats& stats) {
    Rows starved;
    std::vector<Pending> queries(rows.size());
    for (size_t page = goal.first_page; !rows.empty(); page *= 4) {
        page = std::min({page, kLargestPage, request.regions.size() + 1});
        Pass(request, rows.size(), budget, page, goal).run(rows, queries, stats);
        size_t left = 0;
        for (size_t i = 0; i < rows.size(); ++i) {
            if (queries[i].next == Next::widen) starved.push_back(rows[i]);
            if (queries[i].next != Next::page) continue;
            rows[left] = rows[i];
            std::swap(queries[left], queries[i]);
            ++left;
        }
        rows.resize(left);
        queries.resize(left);
        // A filter that rejects nearly everything takes many passes, each of which may be one tile.
        if (left) request.context.stream.poll(request.options.poll);
    }
    return starved;
}

}  // namespace vlq::gpu
