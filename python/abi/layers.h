// Search parameters as they nest: those of wrappers, around those of an index.
#pragma once

#include <functional>

#include "python/abi/objects.h"

namespace vlq::abi {

using Filter = std::function<bool(idx_t)>;

struct Layers {
    explicit Layers(SearchParameters params);

    // Passes the ids that the selectors of all layers pass. Empty if no layer has one.
    Filter filter() const;

    std::vector<IDSelector> selectors;
    SearchParameters ivf;  // the innermost layer, if that is a SearchParametersIVF
};

}  // namespace vlq::abi
