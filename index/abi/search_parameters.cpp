#include "index/abi/search_parameters.h"

#include <algorithm>

namespace vlq::abi {

Filter Layers::filter() const {
    if (selectors.empty()) return {};
    if (selectors.size() == 1) return selectors[0];  // as itself, so that a GPU can tell its kind
    return [all = selectors](idx_t id) {
        return std::all_of(all.begin(), all.end(), [=](auto sel) { return sel.is_member(id); });
    };
}

}  // namespace vlq::abi
