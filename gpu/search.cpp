// The device knows no ids. It returns a page of each query's nearest vectors, and the host looks
// up their ids and applies the filter. One page nearly always settles a plain search. A query that
// needs more, for a filter, a radius or ties at its k-th place, resumes where its last page ended.
#include "gpu/search.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <stdexcept>

#include "core/encode/encode.h"
#include "gpu/pass.h"

namespace vlq::gpu {
namespace {

constexpr size_t kLargestPage = 1 << 14;

bool nearer(const Hit& a, const Hit& b) {
    return a.distance != b.distance ? a.distance < b.distance : a.id < b.id;
}

// From a distance in model space to the one that Faiss reports.
class Units {
  public:
    Units(const Model& model, const float* x) {
        const double scale = model.tables.scale;
        if (model.shape.metric == Metric::l2) {
            unit_ = 1 / (scale * scale);
            return;
        }
        double square = 0;
        for (size_t i = 0; i < model.shape.d; ++i) {
            square += double(x[i]) * x[i];
            offset_ += double(x[i]) * model.tables.mean[i];
        }
        unit_ = -std::sqrt(square) / scale;
    }

    float operator()(float distance) const {
        return float(std::clamp<double>(offset_ + unit_ * distance, -FLT_MAX, FLT_MAX));
    }

  private:
    double offset_ = 0, unit_;
};

// What one kind of search wants of a query's hits, whose distances are in model space.
struct Goal {
    size_t k;  // with fewer results, all of the probed cells are scanned; 0 for a range search
    size_t first_page;
    // Drops the hits that are not wanted, and says whether any further than `least` could be.
    std::function<bool(size_t row, std::vector<Hit>& hits, float least)> wants_more;
    std::function<void(size_t row, std::vector<Hit>& hits)> deliver;
};

class Search {
  public:
    Search(Context& context, DeviceRegions& regions, size_t n, const float* x, const idx_t* cells,
           const SearchOptions& options, const Goal& goal)
        : context_(context), regions_(regions), goal_(goal), pass_{x, cells, options, 0, 0} {
        const Shape& shape = context.model.shape;
        check_search(shape, n, cells, options);
        all_regions_ = options.nprobe * shape.nedge;
        // Going by groups of queries bounds the host memory that unfinished ones hold.
        for (size_t begin = 0; begin < n; begin += Scratch::kLargestTile) {
            std::vector<Pending> queries;
            for (size_t row = begin; row < std::min(n, begin + Scratch::kLargestTile); ++row) {
                std::vector<Hit> none;
                if (regions.size() && all_finite(x + row * shape.d, shape.d))
                    queries.push_back({row});
                else
                    goal.deliver(row, none);
            }
            const size_t budget = region_budget(options.alpha, options.nprobe, shape.nedge);
            run(run(std::move(queries), budget), all_regions_);
        }
    }

    SearchStats stats;

  private:
    enum class Next : char { done, page, widen };

    // Returns the queries that found too little within the budget.
    std::vector<Pending> run(std::vector<Pending> queries, size_t budget) {
        std::vector<Pending> starved;
        std::vector<std::vector<Hit>> hits(queries.size());
        pass_.budget = budget;
        for (size_t page = goal_.first_page; !queries.empty(); page = 4 * pass_.page) {
            pass_.page = std::min({page, kLargestPage, regions_.size() + 1});
            std::vector<Next> next(queries.size());
            const auto take = [&](size_t begin, size_t end, const Plan* plans, const Found* found) {
                parallel_for(end - begin, 64, {}, [&](size_t first, size_t last) {
                    for (size_t i = first; i < last; ++i)
                        next[begin + i] = take_page(queries[begin + i], hits[begin + i], plans[i],
                                                    found + i * pass_.page);
                });
                for (size_t i = begin; i < end; ++i) {
                    if (next[i] != Next::done) continue;
                    stats.cells += plans[i - begin].cells;
                    stats.scanned += plans[i - begin].positions;
                }
            };
            run_pass(context_, regions_, pass_, queries, take);

            size_t left = 0;
            for (size_t i = 0; i < queries.size(); ++i) {
                if (next[i] == Next::widen) starved.push_back({queries[i].row});
                if (next[i] != Next::page) continue;
                queries[left] = queries[i];
                hits[left++].swap(hits[i]);
            }
            queries.resize(left);
        }
        return starved;
    }

    Next take_page(Pending& query, std::vector<Hit>& hits, const Plan& plan, const Found* found) {
        const SearchOptions& options = pass_.options;
        size_t count = 0;
        for (; count < pass_.page && found[count].key != kNoKey; ++count) {
            const auto [key, cell, slot, distance, least] = found[count];
            const idx_t id = regions_.id(cell, slot);
            if (options.filter && !options.filter(id)) continue;
            hits.push_back({distance, options.store_pairs
                                          ? idx_t(cell) << 32 | idx_t(regions_.position(cell, slot))
                                          : id});
        }
        const bool full = count == pass_.page;
        if (goal_.wants_more(query.row, hits, full ? found[count - 1].least : INFINITY) && full) {
            query.floor = found[count - 1].key + 1;
            return Next::page;
        }
        const size_t results = options.filter ? hits.size() : plan.whole_size;
        const bool widen = results < goal_.k && pass_.budget < all_regions_;
        if (!widen) goal_.deliver(query.row, hits);
        hits = std::vector<Hit>();
        return widen ? Next::widen : Next::done;
    }

    Context& context_;
    DeviceRegions& regions_;
    const Goal& goal_;
    Pass pass_;
    size_t all_regions_;
};

}  // namespace

SearchStats search(Context& context, DeviceRegions& regions, size_t n, const float* x,
                   const idx_t* cells, size_t k, const SearchOptions& options, float* distances,
                   idx_t* labels) {
    if (k == 0) throw std::invalid_argument("k is 0; it must be at least 1");
    const Model& model = context.model;
    const auto wants_more = [&](size_t, std::vector<Hit>& hits, float least) {
        std::sort(hits.begin(), hits.end(), nearer);
        hits.resize(std::min(hits.size(), k));
        return hits.size() < k || least <= hits.back().distance;
    };
    const auto deliver = [&](size_t row, std::vector<Hit>& hits) {
        const Units reported(model, x + row * model.shape.d);
        const float missing = model.shape.metric == Metric::l2 ? FLT_MAX : -FLT_MAX;
        for (size_t i = 0; i < k; ++i) {
            distances[row * k + i] = i < hits.size() ? reported(hits[i].distance) : missing;
            labels[row * k + i] = i < hits.size() ? hits[i].id : -1;
        }
    };
    // The spare results show that the k-th has no equal further on.
    const size_t page = options.filter ? 4 * k + 64 : k + k / 8 + 8;
    return Search(context, regions, n, x, cells, options, {k, page, wants_more, deliver}).stats;
}

SearchStats range_search(Context& context, DeviceRegions& regions, size_t n, const float* x,
                         const idx_t* cells, float radius, const SearchOptions& options,
                         std::vector<std::vector<Hit>>& results) {
    constexpr size_t kFirstPage = 256;
    const Model& model = context.model;
    const bool l2 = model.shape.metric == Metric::l2;
    results.assign(n, {});
    const auto wants_more = [&](size_t row, std::vector<Hit>& hits, float least) {
        const Units reported(model, x + row * model.shape.d);
        const auto within = [&](float distance) {
            return l2 ? reported(distance) < radius : reported(distance) > radius;
        };
        const auto beyond = [&](const Hit& hit) { return !within(hit.distance); };
        hits.erase(std::remove_if(hits.begin(), hits.end(), beyond), hits.end());
        return within(least);
    };
    const auto deliver = [&](size_t row, std::vector<Hit>& hits) {
        const Units reported(model, x + row * model.shape.d);
        for (Hit& hit : hits) hit.distance = reported(hit.distance);
        results[row] = std::move(hits);
    };
    return Search(context, regions, n, x, cells, options, {0, kFirstPage, wants_more, deliver})
        .stats;
}

}  // namespace vlq::gpu
