// The constants were fitted with benchs/recall.py on text-minilm, tokens-xlmr, sentences and
// photo-sift, for the one that needed the most work, which is sentences.
#include "core/search/stop_rule.h"

#include <algorithm>
#include <cmath>

#include "core/search/shortlist_rule.h"

namespace vlq {

// If the chance that a neighbour lies beyond w vectors falls as w^-b, then the share that is
// missing is about the lateness over b, and b itself is small while the lateness is high. Hence the
// square. Nothing is missing once all is scanned.
double missing_share(double lateness, double done, size_t k) {
    constexpr double kLinear = 0.15;
    constexpr double kSquare = 2;
    constexpr double kRestPower = 1.3;
    // Witnesses beyond the k-th are found later than the first k, which is a margin in itself. With
    // fewer of them, the estimate needs one.
    constexpr double kWithoutSpareWitnesses = 1.4;
    const double spare = 1 - std::min(1., double(k) / kLeastWitnesses);
    const double margin = 1 + (kWithoutSpareWitnesses - 1) * (1 - spare) * (1 - spare);
    return margin * (kLinear + kSquare * lateness) * lateness * std::pow(1 - done, kRestPower);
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

// A Gaussian passes z deviations with a chance below exp(-z^2 / 2).
double shortlist_caution(double target_recall) {
    constexpr double kCaution = 1;
    return kCaution *
           std::min(1., std::sqrt(-2 * std::log1p(-target_recall)) / shortlist_rule::kDeviations);
}

}  // namespace vlq
