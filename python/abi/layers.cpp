#include "python/abi/layers.h"

#include <stdexcept>

#include "python/abi/fields.h"

namespace vlq::abi {
namespace {

const Symbol<std::type_info> plain_type("_ZTIN5faiss16SearchParametersE");
const Field<IDSelector> plain_sel("SearchParameters.sel");
const Symbol<std::type_info> ivf_type("_ZTIN5faiss19SearchParametersIVFE");
const Field<size_t> ivf_nprobe("SearchParametersIVF.nprobe");
const Field<size_t> ivf_max_codes("SearchParametersIVF.max_codes");
const Field<bool> ivf_topk_full("SearchParametersIVF.ensure_topk_full", kOptional);
const Field<SearchParameters> ivf_quantizer("SearchParametersIVF.quantizer_params");
const Symbol<std::type_info> transform_type("_ZTIN5faiss28SearchParametersPreTransformE");
const Field<SearchParameters> transform_inner("SearchParametersPreTransform.index_params");
const Symbol<std::type_info> refine_type("_ZTIN5faiss27IndexRefineSearchParametersE");
const Field<SearchParameters> refine_inner("IndexRefineSearchParameters.base_index_params");
const Field<float> refine_k_factor("IndexRefineSearchParameters.k_factor");

}  // namespace

Layers::Layers(SearchParameters params) {
    for (size_t depth = 0; params; ++depth) {
        if (depth > kMaxLayers)
            throw std::invalid_argument("the search parameters contain themselves");
        const IDSelector sel = params.sel();
        if (sel) selectors.push_back(sel);
        if (params.is_ivf()) {
            ivf = params;
            return;
        }
        if (is_a(params.object, *refine_type)) {
            k_factors.push_back(refine_k_factor(params.object));
            params = refine_inner(params.object);
        } else if (is_a(params.object, *transform_type)) {
            params = transform_inner(params.object);
        } else {
            return;
        }
        has_outer_selector |= bool(sel);
    }
}

// An IndexPreTransform hands on parameters that are not its own, so its layers are left out.
Forwarded::Forwarded(const Layers& layers, Filter filter, size_t nprobe) : selector_(filter) {
    const SearchParameters ivf = layers.ivf;
    void* layer = add_outer_layer(ivf || nprobe ? *ivf_type : *plain_type);
    const IDSelector* const own = filter.target<IDSelector>();  // which a GPU can apply by itself
    if (filter) plain_sel(layer) = own && !own->is_translated() ? *own : selector_.get();
    if (ivf || nprobe) ours_.reset(SearchParametersIVFVLQ::derive(layer));
    if (ivf) {
        ours_->copy_settings(ivf.object);
        ivf_nprobe(layer) = ivf.nprobe();
        ivf_max_codes(layer) = ivf.max_codes();
        ivf_quantizer(layer) = ivf.quantizer_params();
        if (ivf.ensure_topk_full()) ivf_topk_full(layer) = true;
    }
    if (nprobe) {
        ivf_nprobe(layer) = nprobe;
        ours_->has_nprobe = true;
    }
    for (auto factor = layers.k_factors.rbegin(); factor != layers.k_factors.rend(); ++factor) {
        const SearchParameters inner = get();
        layer = add_outer_layer(*refine_type);
        refine_k_factor(layer) = *factor;
        refine_inner(layer) = inner;
    }
}

// All that Faiss asks of its table is the type. Its other fields are 0, as they are by default.
void* Forwarded::add_outer_layer(const std::type_info& type) {
    Layer& layer = layers_.emplace_front();
    layer.slots = std::end(layer.head);
    layer.slots[kTypeWord] = const_cast<std::type_info*>(&type);
    return &layer.slots;
}

}  // namespace vlq::abi
