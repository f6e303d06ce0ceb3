#include "python/abi/layers.h"

#include <algorithm>
#include <stdexcept>

#include "python/abi/fields.h"
#include "python/abi/locked_wrapper.h"
#include "python/abi/vtable.h"

namespace vlq::abi {
namespace {

constexpr size_t kMaxLayers = 32;

const Symbol<std::type_info> transform_type("_ZTIN5faiss28SearchParametersPreTransformE");
const Field<SearchParameters> transform_inner("SearchParametersPreTransform.index_params");
const Symbol<std::type_info> refine_type("_ZTIN5faiss27IndexRefineSearchParametersE");
const Field<SearchParameters> refine_inner("IndexRefineSearchParameters.base_index_params");

SearchParameters inner(SearchParameters params) {
    if (is_a(params.object, *transform_type)) return transform_inner(params.object);
    if (is_a(params.object, *refine_type)) return refine_inner(params.object);
    return {};
}

}  // namespace

Layers::Layers(SearchParameters params) {
    for (size_t depth = 0; params; params = inner(params)) {
        if (++depth > kMaxLayers)
            throw std::invalid_argument("the search parameters contain themselves");
        if (params.sel()) selectors.push_back(params.sel());
        if (params.sel() && !params.is_ivf() && params.sel().comes_from_id_map() &&
            SearchParameters{{params_of_range_search()}}.is_ivf())
            ivf = {{params_of_range_search()}};
        if (params.is_ivf()) {
            ivf = params;
            break;
        }
    }
}

Filter Layers::filter() const {
    if (selectors.empty()) return {};
    if (selectors.size() == 1) return [sel = selectors[0]](idx_t id) { return sel.is_member(id); };
    return [all = selectors](idx_t id) {
        return std::all_of(all.begin(), all.end(), [=](auto sel) { return sel.is_member(id); });
    };
}

}  // namespace vlq::abi
