// How many candidates a second code re-ranks. The CPU and the GPU follow the same rule.
#pragma once

#include <cstddef>

namespace vlq::shortlist_rule {

// The best 2k + kLeastSample by the first code are re-ranked first. They show by how much the
// second code moves a score.
constexpr size_t kLeastSample = 12;

// Another candidate is re-ranked if a move of kDeviations standard deviations, or of kLargestMoves
// times the largest one seen, would take it past the k-th.
constexpr double kDeviations = 3, kLargestMoves = 1.25;

// While k_factor is no cap, a shortlist may grow to this length whatever k is. Vectors unlike the
// training set can share one first code by the thousand.
constexpr size_t kLongest = 4096;

}  // namespace vlq::shortlist_rule
