#include "core/search/shortlist.h"

#include <cmath>

#include "core/search/shortlist_rule.h"
#include "core/search/stop_rule.h"

namespace vlq {

using namespace shortlist_rule;

namespace {

// Vectors of one region that are merely neighbours share a few hundredths of their codes' bytes.
bool are_copies(const Shortlist::Candidate& a, const Shortlist::Candidate& b, size_t pq_bytes) {
    constexpr size_t kComparedBytes = 16, kBytesPerShared = 3;
    if (a.block.region != b.block.region) return false;
    const BlockView<const uint8_t> one{a.block.data, a.block.size},
        other{b.block.data, b.block.size};
    const size_t compared = std::min(pq_bytes, kComparedBytes);
    size_t shared = 0;
    for (size_t byte = 0; byte < compared; ++byte)
        shared += one.pq_column(byte)[a.lane] == other.pq_column(byte)[b.lane];
    return shared * kBytesPerShared >= compared;
}

}  // namespace

void Shortlist::start(const Shape& shape, const SearchOptions& options, size_t k, size_t depth) {
    has_second_code_ = shape.sq_bits > 0;
    pq_bytes_ = shape.pq_bytes();
    k_ = k;
    depth_ = depth;
    most_ranked_ = shortlist_size(k, options.k_factor, options.k_factor_is_cap);
    most_ranked_ = std::max(most_ranked_, depth);
    counts_copies_ = options.target_recall > 0;
    caution_ = options.target_recall > 0 ? shortlist_caution(options.target_recall) : 1;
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
    if (size() > 4 * depth_ + 2 * kPanel) drop_the_worst();
}

void Shortlist::take_by_first_code() {
    const float limit =
        bound_ < FLT_MAX ? bound_ + 2 * rough_.margin : filtering_.limit_for(depth_);
    admit_up_to(std::min(limit, FLT_MAX), rough_.size());
}

// The best by the first code are ranked first. How far the second code moves their scores then
// shows which of the others could still overtake the k-th.
void Shortlist::take_by_second_code() {
    size_t room = most_ranked_;
    float reached = take_the_best(room);
    // Far from the mean, as in separated clusters, the table's rounding may be all that tells the
    // best apart. Then every vector that it leaves in doubt is ranked, whatever k_factor is.
    if (reached > -FLT_MAX && reached < best_rough_ + 2 * rough_.margin) rounding_rules_ = true;
    if (rounding_rules_) {
        reached = std::min(std::max(reached, best_rough_) + 2 * rough_.margin, FLT_MAX);
        room -= std::min(room, admit_up_to(reached, rough_.size()));
    }
    // Under L2 the moves grow with the distance, so each round may show the need for another.
    for (double least_gain = 0; room > 0 && reached < FLT_MAX; least_gain = deviation() / 4) {
        const float limit = limit_of_doubt();
        if (limit <= reached + least_gain) break;
        room -= admit_up_to(limit, room);
        reached = limit;
    }
}

// Ranks enough to draw a limit of doubt from, unless the one that there is admits few. Returns the
// rough score that it went up to.
float Shortlist::take_the_best(size_t& room) {
    const size_t count = std::min({room, rough_.size(), std::max(2 * k_, depth_) + kLeastSample});
    if (bound_ < FLT_MAX) {
        filtering_.ask_up_to(limit_of_doubt());
        if (rough_.choose_up_to(limit_of_doubt()) <= 2 * count) return -FLT_MAX;
    }
    if (filtering_.is_on()) filtering_.limit_for(count);
    const float limit = rough_.selector.limit(rough_.scores.data(), rough_.size(), count);
    room -= admit_up_to(limit, room);
    return limit;
}

// About zero rather than about their mean, if that is upwards: the next ones' may not be.
double Shortlist::deviation() const {
    const double count = double(std::max<size_t>(moves_.count, 1));
    const double mean = std::min(moves_.sum / count, 0.);
    return std::sqrt(std::max(0., moves_.squares / count - mean * mean));
}

// The worst rough score from which a move could lead to the best k, or is likely to lead to the
// best depth().
float Shortlist::limit_of_doubt() const {
    const double mean = std::min(moves_.sum / double(std::max<size_t>(moves_.count, 1)), 0.);
    const double usual = caution_ * kDeviations * deviation() - mean;
    const double largest = -caution_ * caution_ * kLargestMoves * moves_.lowest;
    double limit = kth_ + std::max(usual, largest);
    if (depth_ > k_) limit = std::max(limit, bound_ + deviation() / 2 - mean);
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
        moves_.count += count;
    }
    float* scores = at_least(scores_, size() + count + kPanel);
    const float worst = counts_copies_ ? FLT_MAX : bound_ + 2 * rough_.margin;
    for (size_t i = 0; i < count; ++i) {
        float score = rough[chosen[i]];
        rough[chosen[i]] = INFINITY;
        best_rough_ = std::min(best_rough_, score);
        if (moves) {
            score += moves[i];
            moves_.sum += moves[i];
            moves_.squares += double(moves[i]) * moves[i];
            moves_.lowest = std::min<double>(moves_.lowest, moves[i]);
        }
        if (!(score <= worst)) continue;
        scores[size()] = score;
        candidates_.push_back(
            {rough_.block_of(chosen[i]), uint32_t(chosen[i] % kBlock), false, -1});
    }
    kth_ = limit_for(k_);
    bound_ = depth_ == k_ ? kth_ : limit_for(depth_);
    return count;
}

float Shortlist::limit_for(size_t count) {
    float* scores = at_least(scores_, size() + kPanel);
    return kernels().kth_limit(scores, pad(scores, size()), count, count / 16);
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
    most_ranked_ = std::max(most_ranked_, depth_);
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
            return are_copies(candidates_[i], candidates_[other], pq_bytes_);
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
