#include "core/search/shortlist.h"

#include <cmath>

#include "core/search/shortlist_rule.h"
#include "core/search/stop_rule.h"

namespace vlq {

using namespace shortlist_rule;

namespace {

constexpr size_t kWitnesses = 16;  // the fewest by which lateness() judges
constexpr size_t kRankSample = 128;

// Vectors of one region that are merely neighbours share a few hundredths of their codes' bytes.
bool are_copies(const Shortlist::Candidate& a, const Shortlist::Candidate& b,
                const Rescorer& rescorer) {
    constexpr size_t kComparedBytes = 16, kBytesPerShared = 3;
    if (a.block.region != b.block.region) return false;
    const BlockView<const uint8_t> one = rescorer.view(a.block), other = rescorer.view(b.block);
    const size_t compared = std::min(one.layout.pq_bytes, kComparedBytes);
    size_t shared = 0;
    for (size_t byte = 0; byte < compared; ++byte)
        shared += one.pq(a.lane)[byte * one.size] == other.pq(b.lane)[byte * other.size];
    return shared * kBytesPerShared >= compared;
}

}  // namespace

void Shortlist::start(const Shape& shape, const SearchOptions& options, const Plan& plan) {
    has_second_code_ = shape.sq_bits > 0;
    k_ = plan.k;
    ranks_to_depth_ = plan.depth > plan.k;
    depth_ = std::max(plan.k, plan.depth);
    longest_ = std::max(shortlist_size(k_, options.k_factor, options.k_factor_is_cap), depth_);
    length_ = plan.depth ? kLeastSample + 2 * depth_ : shortlist_size(k_, options.k_factor);
    length_ = std::min(length_, longest_);
    if (length_ < longest_) depth_ = std::max(depth_, kWitnesses);
    most_lateness_ = plan.most_lateness;
    counts_copies_ = options.target_recall > 0;
    rounding_rules_ = false;
    kth_ = bound_ = best_rough_ = FLT_MAX;
    squared_error_ = 0;
    moves_ = {};
    candidates_.clear();
}

void Shortlist::take() {
    if (rough_.scanned == 0) return;
    do {
        has_second_code_ ? take_by_second_code() : take_by_first_code();
    } while (deepen_for_copies());
}

void Shortlist::take_by_first_code() {
    const float limit =
        bound_ < FLT_MAX ? bound_ + 2 * rough_.margin : filtering_.limit_for(depth_);
    admit_up_to(std::min(limit, FLT_MAX), rough_.size());
}

// The best by the first code are ranked first. How far the second code moves their scores then
// shows which of the others could still overtake the k-th. Of those, the best length_ are ranked.
void Shortlist::take_by_second_code() {
    size_t taken = 0;
    float reached = -FLT_MAX;
    if (moves_.count < length_) reached = take_the_best(taken);
    // Far from the mean, as in separated clusters, the table's rounding may be all that tells the
    // best apart. Then every vector that it leaves in doubt is ranked, whatever k_factor is.
    if (reached > -FLT_MAX && reached < best_rough_ + 2 * rough_.margin) rounding_rules_ = true;
    if (rounding_rules_) {
        reached = std::min(std::max(reached, best_rough_) + 2 * rough_.margin, FLT_MAX);
        taken += admit_up_to(reached, rough_.size());
    }
    // Under L2 the moves grow with the distance, so each round may show the need for another.
    for (double least_gain = 0; reached < FLT_MAX; least_gain = deviation() / 4) {
        const float doubt = limit_of_doubt();
        if (doubt <= reached + least_gain) return;
        // Earlier steps may have ranked length_ vectors that are better by the first code.
        const float limit = moves_.count > taken ? std::min(doubt, last_rough_score()) : doubt;
        if (taken < length_) taken += admit_up_to(limit, length_ - taken);
        if (taken < length_ && limit == doubt) {
            reached = doubt;
        } else if (length_ < longest_ && lateness() > most_lateness_) {
            length_ = std::min(2 * length_, longest_);
        } else {
            return;
        }
    }
}

// Ranks enough to draw a limit of doubt from, unless the one that there is admits few. Returns the
// rough score that it went up to.
float Shortlist::take_the_best(size_t& taken) {
    const size_t wanted = std::max(2 * k_, ranks_to_depth_ ? depth_ : 0) + kLeastSample;
    const size_t count = std::min({wanted, length_, rough_.size()});
    if (bound_ < FLT_MAX) {
        filtering_.ask_up_to(limit_of_doubt());
        if (rough_.choose_up_to(limit_of_doubt()) <= 2 * count) return -FLT_MAX;
    }
    if (filtering_.is_on()) filtering_.limit_for(count);
    const float limit = rough_.selector.limit(rough_.scores.data(), rough_.size(), count);
    taken = admit_up_to(limit, length_);
    return limit;
}

// That of the length_-th best that has been ranked.
float Shortlist::last_rough_score() {
    float* scores = ranked_scores_.data();
    return kernels().kth_limit(scores, pad(scores, moves_.count), length_, length_ / 8);
}

// The mean, over the best by both codes, of their rank by the first code as a share of length_. It
// is 1/2 where the first code tells them apart no better than chance, as in a narrow topic that
// training never saw, and a longer list would then find more.
double Shortlist::lateness() {
    const size_t wanted = std::max(k_, kWitnesses), stride = moves_.count / kRankSample + 1;
    const float limit = limit_for(wanted);
    float sample[kRankSample];
    size_t sampled = 0, ranks = 0, count = 0;
    for (size_t i = 0; i < moves_.count; i += stride) sample[sampled++] = ranked_scores_[i];
    for (size_t i = 0; i < size(); ++i) {
        if (scores_[i] > limit) continue;
        const float own = candidates_[i].rough_score;
        uint32_t better = 0;
        for (size_t j = 0; j < sampled; ++j) better += sample[j] <= own;
        ranks += better * stride;
        ++count;
    }
    return double(ranks) / double(std::max<size_t>(count, 1) * length_);
}

// About zero rather than about their mean, if that is upwards: the next ones' may not be.
double Shortlist::deviation() const {
    const double count = double(std::max<size_t>(moves_.count, 1));
    const double mean = std::min(moves_.sum / count, 0.);
    return std::sqrt(std::max(0., moves_.squares / count - mean * mean));
}

// The worst rough score from which a move could lead to the best k or, if they are wanted, is
// likely to lead to the best depth().
float Shortlist::limit_of_doubt() const {
    const double mean = std::min(moves_.sum / double(std::max<size_t>(moves_.count, 1)), 0.);
    double limit =
        kth_ + std::max(kDeviations * deviation() - mean, -kLargestMoves * moves_.lowest);
    if (ranks_to_depth_) limit = std::max(limit, bound_ + deviation() / 2 - mean);
    limit += rough_.margin / 2;
    return limit < FLT_MAX ? float(limit) : FLT_MAX;
}

// Takes in the vectors whose rough score is up to `limit`, or the best `room` of them, and returns
// how many those are.
size_t Shortlist::admit_up_to(float limit, size_t room) {
    limit = std::min(limit, rough_.limit);
    filtering_.ask_up_to(limit);
    float* rough = rough_.scores.data();
    uint32_t* chosen = rough_.chosen.data();
    size_t count = rough_.choose_up_to(limit);
    if (count > room) count = rough_.selector.choose(rough, rough_.size(), room, chosen);
    if (count == 0) return 0;

    const float* moves = nullptr;
    if (has_second_code_) {
        moves = rescorer_.second_terms(rough_.blocks.data(), chosen, count);
        if (moves_.count == 0) squared_error_ = rescorer_.squared_error(count);
        at_least(ranked_scores_, moves_.count + count + kPanel);
    }
    const size_t before = size();
    float* scores = at_least(scores_, before + count + kPanel);
    const float worst = counts_copies_ ? FLT_MAX : bound_ + 2 * rough_.margin;
    for (size_t i = 0; i < count; ++i) {
        const float rough_score = rough[chosen[i]];
        float score = rough_score;
        rough[chosen[i]] = INFINITY;
        best_rough_ = std::min(best_rough_, score);
        if (moves) {
            ranked_scores_[moves_.count++] = rough_score;
            score += moves[i];
            moves_.sum += moves[i];
            moves_.squares += double(moves[i]) * moves[i];
            moves_.lowest = std::min<double>(moves_.lowest, moves[i]);
        }
        if (!(score <= worst)) continue;
        scores[size()] = score;
        candidates_.push_back(
            {rough_.block_of(chosen[i]), uint32_t(chosen[i] % kBlock), rough_score, false, -1});
    }
    if (size() == before) return count;
    bound_ = limit_for(depth_);
    if (!counts_copies_) drop_the_worst();
    kth_ = depth_ == k_ ? bound_ : limit_for(k_);
    return count;
}

float Shortlist::limit_for(size_t count) {
    float* scores = at_least(scores_, size() + kPanel);
    return kernels().kth_limit(scores, pad(scores, size()), count, count / 8);
}

// Copies of a vector are found together, so they say no more about the search than one of them
// does. Where the first of the best are mostly copies, the list therefore goes deeper. Returns
// whether it did.
bool Shortlist::deepen_for_copies() {
    constexpr size_t kDeepest = 1024, kEnoughDistinct = kLeastWitnesses * 5 / 8;
    if (!counts_copies_ || bound_ == FLT_MAX) return false;
    const size_t distinct = depth_ < kDeepest ? count_distinct(kEnoughDistinct) : kEnoughDistinct;
    counts_copies_ = distinct < kEnoughDistinct;
    if (!counts_copies_) return false;
    depth_ = std::min({depth_ * kLeastWitnesses / distinct, 4 * depth_, kDeepest});
    longest_ = std::max(longest_, depth_);
    length_ = std::min(std::max(length_, kLeastSample + 2 * depth_), longest_);
    bound_ = limit_for(depth_);
    return true;
}

// How many of the best are no copies of each other, up to `most`.
size_t Shortlist::count_distinct(size_t most) {
    uint32_t* distinct = at_least(indices_, most);
    size_t count = 0;
    for (size_t i = 0; i < size() && count < most; ++i) {
        if (scores_[i] > bound_) continue;
        const auto is_original = [&](uint32_t other) {
            return are_copies(candidates_[i], candidates_[other], rescorer_);
        };
        if (std::none_of(distinct, distinct + count, is_original)) distinct[count++] = uint32_t(i);
    }
    return count;
}

void Shortlist::drop_the_worst() {
    uint32_t* kept = at_least(indices_, size() + 2 * kPanel);
    const float worst = std::min(bound_ + 2 * rough_.margin, FLT_MAX);
    const size_t count =
        kernels().indices_at_most(scores_.data(), pad(scores_.data(), size()), worst, kept);
    for (size_t i = 0; i < count; ++i) {
        candidates_[i] = candidates_[kept[i]];
        scores_[i] = scores_[kept[i]];
    }
    candidates_.resize(count);
}

void Shortlist::finish() {
    if (size() == 0) return;
    uint32_t* best = at_least(indices_, size() + 2 * kPanel);
    const float worst = std::min(kth_ + 2 * rough_.margin, FLT_MAX);
    const size_t count =
        kernels().indices_at_most(scores_.data(), pad(scores_.data(), size()), worst, best);
    Block* blocks = at_least(blocks_, count);
    for (size_t i = 0; i < count; ++i) {
        const Candidate& candidate = candidates_[best[i]];
        blocks[i] = candidate.block;
        best[i] = uint32_t(i * kBlock + candidate.lane);
    }
    rescorer_.add(blocks, nullptr, best, count);
}

}  // namespace vlq
