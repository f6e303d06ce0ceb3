// What a scan's best scores lead to: further regions, and the candidates that are rescored.
#include <cmath>
#include <utility>

#include "core/search/scanner.h"

namespace vlq {

// A vector that is among the best would still be if its region scored worse, by as much as it is
// ahead of the last of them. Regions that score worse than that allows for any of those vectors,
// by a multiple of how much they differ in it, are out of reach.
float Scanner::reach() {
    const size_t wanted =
        std::min(kept_, std::max(model_->shape.sq_bits ? 2 * k_ : k_, kLeastSample));
    const float last = std::min(limit_, selector_.limit(scores_.data(), scanned_ * kBlock, wanted));
    if (last == FLT_MAX) return FLT_MAX;
    const size_t count = shortlist(last);
    double sum = 0, squares = 0, most = -INFINITY;
    for (size_t i = 0; i < count; ++i) {
        const double lead =
            double(blocks_[shortlist_[i] / kBlock].region_score) - scores_[shortlist_[i]];
        sum += lead, squares += lead * lead, most = std::max(most, lead);
    }
    const double mean = sum / double(count);
    const double deviation = std::sqrt(std::max(0., squares / double(count) - mean * mean));
    const double usual = mean + 2.5 * deviation;  // which a few vectors can easily understate
    const double reach = last + (count < 32 ? std::max(usual, most + deviation / 2) : usual);
    return count && reach < FLT_MAX ? float(reach) : FLT_MAX;
}

void Scanner::finish() {
    scan();
    if (scanned_ == 0) return;
    if (k_ == 0) return rescore_within_radius();
    if (model_->shape.sq_bits) return rescore_by_second_code();
    size_t count = shortlist(filtered_limit_for(k_));
    if (options_->shortlist) count = accept_the_certain(count);
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), count);
}

// Those that no rescoring could move past the k-th. Returns how many candidates are left in doubt.
size_t Scanner::accept_the_certain(size_t count) {
    uint32_t* listed = shortlist_.data();
    float* scores = at_least(refined_, count + kPanel);
    for (size_t i = 0; i < count; ++i) scores[i] = scores_[listed[i]];
    const float kth = kernels().kth_limit(scores, pad(scores, count), k_, 0);
    size_t doubtful = 0;
    found().reserve(count);
    for (size_t i = 0; i < count; ++i) {
        if (scores[i] < kth - 2 * margin_) {
            const IdSource id =
                rescorer_.id_source(blocks_[listed[i] / kBlock], listed[i] % kBlock);
            __builtin_prefetch(id.address);
            found().push(scores[i] + table_.floor + query_->norm, id);
        } else if (scores[i] <= kth + 2 * margin_) {
            listed[doubtful++] = listed[i];
        }
    }
    return doubtful;
}

// Nothing bounds what a second code adds, so with one, that of every vector is read.
void Scanner::rescore_within_radius() {
    // A radius may be far smaller than the rounding of a bias, which is below 2^15 scales.
    float bias_rounding = 0;
    for (size_t b = 0; model_->shape.has_bias() && b < scanned_; ++b)
        bias_rounding = std::max(bias_rounding, 8 * blocks_[b].bias_scale);
    const float limit =
        std::min(radius_ - query_->norm - table_.floor + margin_ + bias_rounding, FLT_MAX);
    if (model_->shape.sq_bits) {
        const size_t count = shortlist(FLT_MAX);
        const float* terms = rescorer_.second_terms(blocks_.data(), shortlist_.data(), count);
        for (size_t i = 0; i < count; ++i) scores_[shortlist_[i]] += terms[i];
    }
    if (options_->filter) filter_between(0, scanned_, -INFINITY, limit);
    rescorer_.add(blocks_.data(), scores_.data(), shortlist_.data(), shortlist(limit));
    found().drop_above(radius_);
}

// The best by the first code are ranked first. How far the second code moves their scores then
// shows which of the others could still overtake the k-th.
void Scanner::rescore_by_second_code() {
    const size_t kept_most = shortlist_size(k_, options_->k_factor, options_->k_factor_is_cap);
    const size_t n = scanned_ * kBlock, most = std::min(n, kept_most);
    float *scores = scores_.data(), *refined = nullptr, best = FLT_MAX;
    uint32_t *listed = shortlist_.data(), *ranked = nullptr;
    size_t done = 0;
    double sum = 0, squares = 0, lowest = 0;
    const auto rank_up_to = [&](float limit, size_t room) {
        filter_up_to(limit = std::min(limit, limit_));
        size_t count = shortlist(limit);
        if (count > room) count = selector_.choose(scores, n, room, listed);
        const float* terms = rescorer_.second_terms(blocks_.data(), listed, count);
        refined = at_least(refined_, done + count + kPanel);
        ranked = at_least(ranked_, done + count);
        for (size_t i = 0; i < count; ++i, ++done) {
            ranked[done] = listed[i], best = std::min(best, scores[listed[i]]);
            refined[done] = std::exchange(scores[listed[i]], INFINITY) + terms[i];
            sum += terms[i], squares += double(terms[i]) * terms[i];
            lowest = std::min<double>(lowest, terms[i]);
        }
        return kernels().kth_limit(refined, pad(refined, done), k_, k_ / 16);
    };
    const size_t at_first = std::min(most, 2 * k_ + kLeastSample);
    if (options_->filter) filtered_limit_for(at_first);
    float first = selector_.limit(scores, n, at_first), kth = rank_up_to(first, most);
    // Far from the mean, as in separated clusters, the table's rounding may be all that tells the
    // best apart. Then every vector that it leaves in doubt is ranked, whatever k_factor is.
    if (first < best + 2 * margin_)
        kth = rank_up_to(first = std::min(first + 2 * margin_, FLT_MAX), n);
    // Under L2 the moves grow with the distance, so each round may show the need for another.
    for (double reached = first; done < most && reached < FLT_MAX;) {
        const double mean = sum / double(done), square = squares / double(done);
        const double deviation = std::sqrt(std::max(0., mean > 0 ? square : square - mean * mean));
        const double limit =
            kth + margin_ / 2 + std::max(3 * deviation - std::min(mean, 0.), -1.25 * lowest);
        if (limit <= reached + (reached == first ? 0 : deviation / 4)) break;
        kth = rank_up_to(float(reached = limit < FLT_MAX ? limit : FLT_MAX), most - done);
    }
    const size_t count = kernels().indices_at_most(refined, round_up(done, kPanel),
                                                   std::min(kth + 2 * margin_, FLT_MAX), listed);
    for (size_t i = 0; i < count; ++i) listed[i] = ranked[listed[i]];
    rescorer_.add(blocks_.data(), scores, listed, count);
}

}  // namespace vlq
