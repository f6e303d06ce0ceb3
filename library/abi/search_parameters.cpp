#include "index/abi/search_parameters.h"

#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss_vlq/SearchParametersIVFVLQ.h>

#include <stdexcept>

#include "abi/handles.h"
#include "index/settings.h"

faiss_vlq::SearchParametersIVFVLQ::~SearchParametersIVFVLQ() = default;

namespace vlq::abi {
namespace {

const faiss::SearchParameters* real(SearchParameters params) {
    return static_cast<const faiss::SearchParameters*>(params.object);
}

const faiss::SearchParametersIVF& real_ivf(SearchParameters params) {
    return *static_cast<const faiss::SearchParametersIVF*>(real(params));
}

// Only later releases of Faiss have the field.
template <class Params>
auto wants_full_results(const Params& params, int) -> decltype(bool(params.ensure_topk_full)) {
    return params.ensure_topk_full;
}
template <class Params>
bool wants_full_results(const Params&, long) {
    return false;
}

// CallSettings has a value that means "unset", so a wrong one must not get that far.
double checked(const char* name, std::optional<double> value) {
    if (!value) return CallSettings::kUnset;
    Settings().set(name, *value);
    return *value;
}

}  // namespace

IDSelector SearchParameters::sel() const { return handle(real(*this)->sel); }
bool SearchParameters::is_ivf() const {
    return dynamic_cast<const faiss::SearchParametersIVF*>(real(*this));
}
size_t SearchParameters::nprobe() const { return real_ivf(*this).nprobe; }
size_t SearchParameters::max_codes() const { return real_ivf(*this).max_codes; }
bool SearchParameters::ensure_topk_full() const { return wants_full_results(real_ivf(*this), 0); }
SearchParameters SearchParameters::quantizer_params() const {
    return handle(real_ivf(*this).quantizer_params);
}

Layers::Layers(SearchParameters params) {
    for (size_t depth = 0; params; ++depth) {
        if (depth > kMaxLayers)
            throw std::invalid_argument("the search parameters contain themselves");
        if (params.sel()) selectors.push_back(params.sel());
        if (params.is_ivf()) {
            ivf = params;
            return;
        }
        if (auto* refine = dynamic_cast<const faiss::IndexRefineSearchParameters*>(real(params)))
            params = handle(refine->base_index_params);
        else if (auto* pre = dynamic_cast<const faiss::SearchParametersPreTransform*>(real(params)))
            params = handle(pre->index_params);
        else
            return;
    }
}

CallSettings settings_of(SearchParameters params) {
    const auto* const ours = dynamic_cast<const faiss_vlq::SearchParametersIVFVLQ*>(real(params));
    CallSettings given;
    given.has_nprobe = !ours || ours->nprobe != ours->kUnset;
    given.has_max_codes = !ours || ours->max_codes != ours->kUnset;
    if (!ours) return given;
    given.alpha = checked("alpha", ours->alpha);
    given.k_factor = checked("k_factor", ours->k_factor);
    given.target_recall = checked("target_recall", ours->target_recall);
    given.link_breadth = checked("link_breadth", ours->link_breadth);
    return given;
}

}  // namespace vlq::abi
