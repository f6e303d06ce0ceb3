// When a search has probably met its target_recall. docs/recall.md explains the rule.
#pragma once

#include <cstddef>

namespace vlq {

// A search is judged by its best max(k, kLeastWitnesses) vectors.
constexpr size_t kLeastWitnesses = 32;

// The share of the k nearest that a search has probably not come to yet.
//
// `lateness` is the mean, over those best vectors, of the share of the work that had been done when
// each was found. It is 1/2 while they turn up as often as at the start, and falls towards 0 as the
// search runs dry. `done` is the share of the index that has been scanned.
double missing_share(double lateness, double done, size_t k);
// The same under a filter that passes more in some cells than in others.
double missing_share_of_topic(double lateness);

// The share of the k nearest that a search may miss, if ranking by the codes loses `code_loss` of
// those that it finds. Where the codes cannot reach the target, a search comes close to what they
// can.
double allowed_share(double target_recall, double code_loss);

// By what factor to multiply the work, when the missing share is `excess` times the allowed one.
double growth_for(double excess);

// The lateness of a Shortlist at which it loses a small part of 1 - recall.
double shortlist_lateness(double recall);

}  // namespace vlq
