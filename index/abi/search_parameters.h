// What a search's parameters ask of the index.
#pragma once

#include <functional>

#include "index/abi/objects.h"

namespace vlq::abi {

using Filter = std::function<bool(idx_t)>;

// Search parameters as they nest: those of wrappers, around those of an index.
struct Layers {
    static constexpr size_t kMaxLayers = 32;

    explicit Layers(SearchParameters params);

    // Passes the ids that the selectors of all layers pass. Empty if no layer has one.
    Filter filter() const;

    std::vector<IDSelector> selectors;
    std::vector<float> k_factors;     // of each IndexRefineSearchParameters, outermost first
    bool has_outer_selector = false;  // in a wrapper's layer, where Faiss would ignore it
    SearchParameters ivf;             // the innermost layer, if that is a SearchParametersIVF
};

// What a call's parameters hold beside Faiss's fields. What is left unset takes the index's value.
// Wrappers copy this struct whole, so a new field reaches the index through all of them.
struct CallSettings {
    static constexpr double kUnset = -1;

    // While these are false, Faiss's fields keep their defaults, which is what a stock index reads.
    bool has_nprobe = false, has_max_codes = false;
    double alpha = kUnset, k_factor = kUnset, target_recall = kUnset, link_breadth = kUnset;
};

// Of any SearchParametersIVF. Faiss's own always set nprobe and max_codes.
CallSettings settings_of(SearchParameters params);

}  // namespace vlq::abi
