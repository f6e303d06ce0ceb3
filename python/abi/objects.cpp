#include "index/abi/objects.h"

#include <string_view>

#include <mutex>
#include <stdexcept>

#include "core/support/fork.h"
#include "python/abi/fields.h"
#include "python/abi/methods.h"

namespace vlq::abi {
namespace {

const Method<bool(idx_t)> selector_is_member("_ZTVN5faiss15IDSelectorRangeE",
                                             "_ZNK5faiss15IDSelectorRange9is_memberEl");
const Symbol<std::type_info> translated_type("_ZTIN5faiss20IDSelectorTranslatedE");
const Symbol<std::type_info> array_type("_ZTIN5faiss15IDSelectorArrayE");
const Field<size_t> bitmap_bytes("IDSelectorBitmap.n");
const Field<const uint8_t*> bitmap_bits("IDSelectorBitmap.bitmap");
const Field<size_t> array_size("IDSelectorArray.n");
const Field<const idx_t*> array_ids("IDSelectorArray.ids");

const Symbol<std::type_info> ivf_params_type("_ZTIN5faiss19SearchParametersIVFE");
const Field<IDSelector> params_sel("SearchParameters.sel");
const Field<size_t> params_nprobe("SearchParametersIVF.nprobe");
const Field<size_t> params_max_codes("SearchParametersIVF.max_codes");
const Field<bool> params_topk_full("SearchParametersIVF.ensure_topk_full", kOptional);
const Field<SearchParameters> params_quantizer("SearchParametersIVF.quantizer_params");

const Field<int> index_d("IndexIVF.d");
const Field<idx_t> index_ntotal("IndexIVF.ntotal");
const Field<bool> index_is_trained("IndexIVF.is_trained");
const Field<Metric> index_metric("IndexIVF.metric_type");
const Symbol<std::type_info> flat_type("_ZTIN5faiss9IndexFlatE");

const Field<size_t> range_queries("RangeSearchResult.nq");
const Field<size_t*> range_limits("RangeSearchResult.lims");
const Field<idx_t*> range_labels("RangeSearchResult.labels");
const Field<float*> range_distances("RangeSearchResult.distances");
const Method<void()> range_allocate("_ZTVN5faiss17RangeSearchResultE",
                                    "_ZN5faiss17RangeSearchResult13do_allocationEv");

const Symbol<char> global_stats("_ZN5faiss14indexIVF_statsE");
const Field<size_t> stats_queries("IndexIVFStats.nq");
const Field<size_t> stats_cells("IndexIVFStats.nlist");
const Field<size_t> stats_scanned("IndexIVFStats.ndis");
const Field<double> stats_quantizer_ms("IndexIVFStats.quantization_time");
const Field<double> stats_total_ms("IndexIVFStats.search_time");

const Field<DirectMap::Type> map_type("DirectMap.type");
const Field<std::vector<idx_t>> map_array("DirectMap.array");
const Field<std::unordered_map<idx_t, idx_t>> map_hashtable("DirectMap.hashtable");

}  // namespace

bool IDSelector::is_member(idx_t id) const { return selector_is_member(object, id); }
bool IDSelector::is_translated() const { return is_a(object, *translated_type); }

MethodFilter IDSelector::as_method() const {
    void* const method = slots_of(object)[selector_is_member.slot()];
    return {reinterpret_cast<decltype(MethodFilter::method)>(method), object};
}

BitmapFilter IDSelector::as_bitmap() const {
    if (std::string_view(type_of(object).name()) != "N5faiss16IDSelectorBitmapE") return {};
    return {bitmap_bits(object), bitmap_bytes(object)};
}

std::optional<std::vector<idx_t>> IDSelector::listed_ids() const {
    if (type_of(object) != *array_type) return std::nullopt;
    return std::vector<idx_t>(array_ids(object), array_ids(object) + array_size(object));
}

IDSelector SearchParameters::sel() const { return params_sel(object); }
bool SearchParameters::is_ivf() const { return object && is_a(object, *ivf_params_type); }
size_t SearchParameters::nprobe() const { return params_nprobe(object); }
size_t SearchParameters::max_codes() const { return params_max_codes(object); }
bool SearchParameters::ensure_topk_full() const {
    return params_topk_full && params_topk_full(object);
}
SearchParameters SearchParameters::quantizer_params() const { return params_quantizer(object); }

size_t Index::d() const { return size_t(index_d(object)); }
idx_t& Index::ntotal() const { return index_ntotal(object); }
bool& Index::is_trained() const { return index_is_trained(object); }
Metric Index::metric() const { return index_metric(object); }

bool Index::is_flat() const {
    static const auto* const gpu_flat_type =
        static_cast<const std::type_info*>(optional_symbol("_ZTIN5faiss3gpu12GpuIndexFlatE"));
    return is_a(object, *flat_type) || (gpu_flat_type && is_a(object, *gpu_flat_type));
}

void Index::search(size_t n, const float* x, size_t k, float* distances, idx_t* labels,
                   SearchParameters params) const {
    method::search(object, idx_t(n), x, idx_t(k), distances, labels, params);
}

void RangeSearchResult::fill(const std::vector<std::vector<Hit>>& hits) const {
    if (range_queries(object) != hits.size() || !range_limits(object))
        throw std::invalid_argument("use a RangeSearchResult(" + std::to_string(hits.size()) + ")");
    for (size_t i = 0; i < hits.size(); ++i) range_limits(object)[i] = hits[i].size();
    range_allocate(object);
    idx_t* label = range_labels(object);
    float* distance = range_distances(object);
    for (const auto& row : hits)
        for (const Hit& hit : row) *label++ = hit.id, *distance++ = hit.distance;
}

size_t RangeSearchResult::size() const { return range_limits(object)[range_queries(object)]; }
idx_t* RangeSearchResult::labels() const { return range_labels(object); }

void IndexIVFStats::add(size_t queries, const SearchStats& stats, double quantizer_ms,
                        double total_ms) const {
    static Mutex mutex;
    const std::lock_guard lock(mutex);
    void* const target = object ? object : &*global_stats;
    stats_queries(target) += queries;
    stats_cells(target) += stats.cells;
    stats_scanned(target) += stats.scanned;
    stats_quantizer_ms(target) += quantizer_ms;
    stats_total_ms(target) += total_ms;
}

DirectMap::Type DirectMap::type() const { return map_type(object); }
void DirectMap::set_type(Type type) const { map_type(object) = type; }
std::vector<idx_t>& DirectMap::array() const { return map_array(object); }
std::unordered_map<idx_t, idx_t>& DirectMap::hashtable() const { return map_hashtable(object); }

}  // namespace vlq::abi
