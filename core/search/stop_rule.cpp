// The constants were fitted with benchs/recall.py on text-minilm, tokens-xlmr, sentences and
// photo-sift, for the one that needed the most work, which is sentences.
#include "core/search/stop_rule.h"

#include <algorithm>
#include <cmath>

namespace vlq {

namespace {

constexpr double kLinear = 0.18, kSquare = 2.05;  // see missing_share()

// Most witnesses lie beyond the tenth nearest and are found later than those, which is a margin in
// itself. A larger k lacks it. A smaller one needs more: in tokens-xlmr, the very nearest vector is
// found later than the next ones.
double margin_for(size_t k) {
    constexpr double kUsualK = 10;
    constexpr double kForOne = 1.5;
    constexpr double kForMany = 1.5;
    const double count = double(std::min(k, kLeastWitnesses));
    if (count < kUsualK) return 1 + (kForOne - 1) * (kUsualK - count) / (kUsualK - 1);
    return 1 + (kForMany - 1) * (count - kUsualK) / (kLeastWitnesses - kUsualK);
}

}  // namespace

// If the chance that a neighbour lies beyond w vectors falls as w^-b, then the share that is
// missing is about the lateness over b, and b itself is small while the lateness is high. Hence the
// square. Nothing is missing once all is scanned.
double missing_share(double lateness, double done, size_t k) {
    constexpr double kRestPower = 1.3;
    return margin_for(k) * (kLinear + kSquare * lateness) * lateness *
           std::pow(1 - done, kRestPower);
}

// Most of the vectors that pass may lie in the last cells, so the work done says nothing, and those
// found so far may be mere strays. Fitted on filters that pass one of 50 k-means clusters.
double missing_share_of_topic(double lateness) {
    constexpr double kMargin = 1.3;
    return kMargin * (kLinear + kSquare * lateness) * lateness;
}

double allowed_share(double target_recall, double code_loss) {
    constexpr double kLeastPart = 1. / 3;  // of 1 - target_recall
    const double kept = std::max(1 - code_loss, target_recall);
    return std::max(1 - target_recall / kept, kLeastPart * (1 - target_recall));
}

// Short steps overshoot less, and each has a fixed cost.
double growth_for(double excess) {
    constexpr double kLeastGrowth = 1.3;
    constexpr double kMostGrowth = 2.5;
    constexpr double kPower = 0.6;
    return std::clamp(std::pow(excess, kPower), kLeastGrowth, kMostGrowth);
}

double shortlist_lateness(double recall) {
    constexpr double kFactor = 0.5;
    constexpr double kMissPower = 0.27;
    return kFactor * std::pow(1 - recall, kMissPower);
}

}  // namespace vlq
