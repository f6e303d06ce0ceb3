#include "core/search/widening.h"

#include <cmath>

#include "core/search/stop_rule.h"
#include "core/support/prefetch.h"

namespace vlq {
namespace {

// These were fitted by time at equal recall, on the data sets named in stop_rule.cpp.
// The first step must be long enough to tell early finds from late ones.
constexpr double kFirstCells = 4;
constexpr double kFirstRegions = 32;
constexpr double kFirstVectorsPerWitness = 8;
constexpr double kAlpha = 0.35;  // the share of the probed cells' regions that is scanned

size_t witnesses(size_t k) { return std::max(k, kLeastWitnesses); }

double first_regions(const Regions& regions, size_t k) {
    // So few take no longer to scan than a query takes to prepare.
    constexpr size_t kScannedWhole = 4096;
    if (regions.size() <= kScannedWhole) return double(regions.model().shape.nregion());
    const double size = double(regions.size() + 1) / double(regions.model().shape.nregion());
    return std::max(kFirstRegions,
                    kFirstVectorsPerWitness * double(witnesses(k)) / std::max(size, 1.));
}

// The vectors that pass a filter may lie anywhere in a cell, so all its regions are scanned.
size_t cells_for(const Shape& shape, const SearchOptions& options, double regions) {
    const double alpha = options.filter ? 1 : kAlpha;
    const double cells = std::max(kFirstCells, std::ceil(regions / alpha / double(shape.nedge)));
    return size_t(std::min(cells, double(std::min(shape.nlist, Pick::kMostProbes))));
}

// Following the links of the best b vectors leaves about this over b of the nearest missing.
constexpr double kBreadthTimesMiss = 1.5;

size_t breadth_for(const SearchOptions& options, size_t k) {
    if (options.target_recall == 0) return options.link_breadth;
    constexpr double kMostBreadth = 256;
    const double miss = 1 - options.target_recall;
    return std::max(k,
                    size_t(kBreadthTimesMiss / std::max(miss, kBreadthTimesMiss / kMostBreadth)));
}

double expected_recall(const SearchOptions& options) {
    if (options.target_recall > 0) return options.target_recall;
    return 1 - std::min(0.2, kBreadthTimesMiss / double(options.link_breadth));
}

}  // namespace

// Links lead to a vector's neighbours among all vectors, of which few may pass a filter.
bool Widening::follows_links(const Regions& regions, const SearchOptions& options) {
    return regions.link_count() && options.link_breadth && !options.filter;
}

size_t Widening::likely_cells(const Regions& regions, const SearchOptions& options, size_t k) {
    constexpr size_t kCellsPerFollowed = 4;
    constexpr double kUsualGrowthTimesMiss = 0.5;
    size_t cells = options.nprobe;
    if (options.target_recall > 0) {
        const double growth = kUsualGrowthTimesMiss / std::max(1 - options.target_recall, 1e-3);
        cells = cells_for(regions.model().shape, options, growth * first_regions(regions, k));
    }
    if (follows_links(regions, options)) cells += kCellsPerFollowed * breadth_for(options, k);
    return std::min(cells, regions.model().shape.nlist);
}

TopK& Widening::search(const Regions& regions, const SearchOptions& options, const Query& query,
                       Queries::Scored scored, size_t k, uint32_t epoch, SearchStats& stats) {
    const Shape& shape = regions.model().shape;
    regions_ = &regions;
    options_ = &options;
    query_ = &query;
    stats_ = &stats;
    k_ = k;
    breadth_ =
        follows_links(regions, options) ? std::min(breadth_for(options, k), regions.size()) : 0;
    epoch_ = epoch;
    ranked_regions_ = ranked_vectors_ = 0;
    last_bound_ = FLT_MAX;
    for (const uint32_t cell : probed_) probe_of_[cell] = 0;
    at_least(probe_of_, shape.nlist);
    probed_.clear();
    for (const size_t region : named_) namings_[region] = 0;
    if (breadth_) at_least(namings_, shape.nregion());
    named_.clear();

    const size_t depth = std::max(options.target_recall > 0 ? witnesses(k) : k, breadth_);
    order_.start(regions.model(), query, scored);
    lines_.start(regions, nullptr);
    scanner_.start(
        regions, options, lines_, query,
        Scanner::Goal::stepwise({k, depth, shortlist_lateness(expected_recall(options))}));
    if (!query.finite || regions.size() == 0) return scanner_.found();

    if (options.target_recall > 0) {
        widen_until_target();
    } else {
        widen_to(options.nprobe, region_budget(options.alpha, options.nprobe, shape.nedge));
        if (scanner_.covered() < k) widen_to(options.nprobe, options.nprobe * shape.nedge);
        follow_links();
    }
    scanner_.finish();
    stats.cells += lines_.cells_picked();
    return scanner_.found();
}

void Widening::widen_until_target() {
    const Shape& shape = regions_->model().shape;
    for (double regions = first_regions(*regions_, k_);;) {
        regions = std::min(regions, double(shape.nregion()));
        widen_to(cells_for(shape, *options_, regions), size_t(regions));
        follow_links();
        if (size_t(regions) == shape.nregion() || scanner_.covered() >= regions_->size()) return;
        const double too_many = excess();
        if (too_many <= 1 || is_capped()) return;
        regions *= growth_for(too_many);
    }
}

bool Widening::is_capped() const {
    return options_->max_codes && scanner_.covered() >= options_->max_codes;
}

// Probes the best `cells`, and scans their best regions until `regions` have been scanned in all.
void Widening::widen_to(size_t cells, size_t regions) {
    const size_t first = lines_.probes().size(), before = scanner_.covered();
    for (const uint32_t cell : order_.best(cells)) note_probe(cell);
    rank_new_cells();

    constexpr size_t kSampledKeys = 64;
    keys_.clear();
    const bool sorted = options_->max_codes > 0;
    if (options_->filter) {
        const size_t count = lines_.probes().size() - first;
        for (size_t i = 0; i < count; i += count / kSampledKeys + 1)
            keys_.push_back(order_key(lines_.pick_of(first + i, 0)));
        if (scanner_.scan_if_few_pass(first, *stats_))
            lines_.pass_over_all();
        else
            scanner_.list(lines_.pick_up_to(FLT_MAX, sorted), *stats_);
    } else {
        const std::vector<Pick>& picks = lines_.pick(regions - ranked_regions_, sorted);
        for (size_t i = 0; i < picks.size(); i += picks.size() / kSampledKeys + 1)
            keys_.push_back(order_key(picks[i]));
        ranked_regions_ += picks.size();
        scanner_.list(picks, *stats_);
    }
    scanner_.end_step();

    const size_t earlier = ranked_vectors_;
    ranked_vectors_ += scanner_.covered() - before;
    if (options_->target_recall > 0) note_arrivals(earlier, ranked_vectors_);
}

void Widening::note_probe(uint32_t cell) {
    if (probe_of_[cell] || probed_.size() == Pick::kMostProbes) return;
    probed_.push_back(cell);
    probe_of_[cell] = uint32_t(probed_.size());
}

void Widening::rank_new_cells() {
    const size_t first = lines_.probes().size(), count = probed_.size() - first;
    if (epoch_) regions_->request_cells(probed_.data() + first, count, epoch_);
    LineSelector::prefetch_first(*regions_, probed_.data() + first, count);
    lines_.rank(order_.distances(), probed_.data() + first, count);
}

// What decides whether a shorter step would have scanned a region: its own score or, under a
// filter, that of its cell.
float Widening::order_key(Pick pick) const {
    if (!options_->filter) return pick.score;
    const Probe& probe = lines_.probe(pick);
    const std::vector<float>& offsets = regions_->model().probe_offsets;
    return probe.distance + (offsets.empty() ? 0 : offsets[probe.cell]);
}

// The last step took the count of vectors from `before` to `after`. Each of the best that it found
// is placed in between, as if its regions had been scanned in the order of their keys.
void Widening::note_arrivals(size_t before, size_t after) {
    Shortlist& best = scanner_.shortlist();
    for (size_t i = 0; i < best.size(); ++i) {
        Shortlist::Candidate& candidate = best.candidate(i);
        if (candidate.found_after >= 0 || best.score(i) > best.bound()) continue;
        if (best.score(i) >= last_bound_) {  // it only ties with what there was
            candidate.found_after = 0;
            continue;
        }
        const float own = order_key({candidate.block.region, candidate.block.region_score});
        uint32_t earlier = 0;
        for (const float key : keys_) earlier += key <= own;
        const float share = keys_.empty() ? 1 : float(earlier) / float(keys_.size());
        candidate.found_after = float(before) + share * float(after - before);
    }
    last_bound_ = best.bound();
}

// Scans the regions that the best vectors' links name, until the best name no new one.
void Widening::follow_links() {
    if (!breadth_) return;
    const size_t nedge = regions_->model().shape.nedge;
    while (!is_capped()) {
        const size_t first_named = named_.size(), first_probe = probed_.size();
        read_links();
        if (named_.size() == first_named) return;
        named_lines_.clear();
        for (size_t i = first_named; i < named_.size(); ++i) {
            const auto cell = uint32_t(named_[i] / nedge);
            note_probe(cell);
            if (!probe_of_[cell]) continue;
            named_lines_.push_back(uint32_t((probe_of_[cell] - 1) * nedge + named_[i] % nedge));
        }
        order_.measure(probed_.data() + first_probe, probed_.size() - first_probe);
        rank_new_cells();
        scanner_.list(lines_.pick_among(named_lines_.data(), named_lines_.size()), *stats_);
        scanner_.end_step();
        keys_.clear();
        if (options_->target_recall > 0) note_arrivals(ranked_vectors_, ranked_vectors_);
    }
}

// Counts the links of those of the best vectors that are new. Most name a region again, at random,
// so the loop has no branch for that.
void Widening::read_links() {
    const Shape& shape = regions_->model().shape;
    const size_t width = link_width(shape), bytes = regions_->link_bytes();
    const size_t no_link = link_limit(shape);
    Shortlist& best = scanner_.shortlist();
    const float limit = breadth_ == best.depth() ? best.bound() : best.limit_for(breadth_);
    unread_.clear();
    for (size_t i = 0; i < best.size(); ++i) {
        Shortlist::Candidate& candidate = best.candidate(i);
        if (candidate.followed || best.score(i) > limit) continue;
        candidate.followed = true;
        unread_.push_back(scanner_.links_of(candidate));
        prefetch(unread_.back(), bytes);
    }

    size_t count = named_.size();
    named_.resize(count + unread_.size() * regions_->link_count());
    size_t* named = named_.data();
    uint8_t* namings = namings_.data();
    for (const uint8_t* links : unread_) {
        for (const uint8_t* link = links; link < links + bytes; link += width) {
            const size_t region = load_padded_link(link, width);
            if (region >= no_link) break;
            named[count] = region;
            count += namings[region] == 0;
            namings[region] += namings[region] < UINT8_MAX;
        }
    }
    named_.resize(count);
}

// The share of the k nearest that is probably missing, over the share that may be.
double Widening::excess() {
    // Of the vectors that a search by rank would miss, links miss those in regions that no link
    // names. Regions that were named few times show how common those are.
    constexpr double kUnnamedPerNaming = 0.5;
    Shortlist& best = scanner_.shortlist();
    if (best.bound() == FLT_MAX || options_->target_recall >= 1) return INFINITY;
    double sum = 0, unnamed = 0, count = 0;
    for (size_t i = 0; i < best.size(); ++i) {
        if (best.score(i) > best.bound()) continue;
        const Shortlist::Candidate& candidate = best.candidate(i);
        const double found_after = std::max(candidate.found_after, 0.f);
        const Pick pick{candidate.block.region};
        const size_t region = lines_.probe(pick).cell * regions_->model().shape.nedge + pick.edge();
        const int namings = breadth_ ? namings_[region] : 0;
        sum += found_after;
        unnamed += namings ? found_after * std::pow(kUnnamedPerNaming, namings) : found_after;
        ++count;
    }
    if (sum == 0) return 0;
    const double lateness = sum / count / double(ranked_vectors_);
    const double done = double(scanner_.covered()) / double(regions_->size());
    const double missing = scanner_.filter_is_uneven()
                               ? missing_share_of_topic(lateness)
                               : missing_share(lateness, done, k_) * unnamed / sum;
    return missing / allowed_share(options_->target_recall, code_loss());
}

// If n(s) vectors score up to s, and n grows by a factor e over each 1 / b of score, then an error
// of deviation sigma takes a share b sigma / sqrt(2 pi) of the best k out of them.
double Widening::code_loss() {
    const Shape& shape = regions_->model().shape;
    if (options_->any_order) return 0;  // the caller ranks them by the vectors themselves
    if (!shape.sq_bits) return 1;
    constexpr double kLossFactor = 0.3989;
    Shortlist& best = scanner_.shortlist();
    const size_t rank = std::min(k_, best.depth() / 2);
    const double score = best.limit_for(rank), gap = best.bound() - score;
    if (!(gap > 0)) return 0;
    const double b = std::log(double(best.depth()) / double(rank)) / gap;
    // An error e moves a product by <y, e>, and a squared distance by 2 <y - x, e>.
    const double arm =
        shape.metric == Metric::l2 ? 4 * std::max(scanner_.key_of(float(score)), 0.f) : 1;
    return kLossFactor * b * std::sqrt(arm * best.squared_error() / double(shape.d));
}

}  // namespace vlq
