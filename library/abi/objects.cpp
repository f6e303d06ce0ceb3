#include <faiss/IndexFlat.h>
#include <faiss/IndexIDMap.h>
#include <faiss/impl/AuxIndexStructures.h>

#include <mutex>
#include <stdexcept>

#include "abi/handles.h"
#include "core/support/fork.h"

namespace vlq::abi {
namespace {

faiss::IDSelector& real(IDSelector selector) {
    return *static_cast<faiss::IDSelector*>(selector.object);
}
faiss::Index& real(Index index) { return *static_cast<faiss::Index*>(index.object); }
faiss::RangeSearchResult& real(RangeSearchResult result) {
    return *static_cast<faiss::RangeSearchResult*>(result.object);
}
faiss::DirectMap& real(DirectMap map) { return *static_cast<faiss::DirectMap*>(map.object); }

// A subclass may answer otherwise.
template <class Selector>
const Selector* exactly(IDSelector selector) {
    const faiss::IDSelector& any = real(selector);
    return typeid(any) == typeid(Selector) ? static_cast<const Selector*>(&any) : nullptr;
}

}  // namespace

bool IDSelector::is_member(idx_t id) const { return real(*this).is_member(id); }

bool IDSelector::is_translated() const {
    return dynamic_cast<const faiss::IDSelectorTranslated*>(&real(*this));
}

MethodFilter IDSelector::as_method() const {
    const auto is_member = [](const void* selector, idx_t id) {
        return static_cast<const faiss::IDSelector*>(selector)->is_member(id);
    };
    return {is_member, object};
}

BitmapFilter IDSelector::as_bitmap() const {
    const auto* const bitmap = exactly<faiss::IDSelectorBitmap>(*this);
    if (!bitmap) return {};
    return {bitmap->bitmap, bitmap->n};
}

std::optional<std::vector<idx_t>> IDSelector::listed_ids() const {
    const auto* const array = exactly<faiss::IDSelectorArray>(*this);
    if (!array) return std::nullopt;
    return std::vector<idx_t>(array->ids, array->ids + array->n);
}

size_t Index::d() const { return size_t(real(*this).d); }
idx_t& Index::ntotal() const { return real(*this).ntotal; }
bool& Index::is_trained() const { return real(*this).is_trained; }
Metric Index::metric() const { return Metric(real(*this).metric_type); }
bool Index::is_flat() const { return dynamic_cast<const faiss::IndexFlat*>(&real(*this)); }

void Index::search(size_t n, const float* x, size_t k, float* distances, idx_t* labels,
                   SearchParameters params) const {
    real(*this).search(idx_t(n), x, idx_t(k), distances, labels,
                       static_cast<const faiss::SearchParameters*>(params.object));
}

void RangeSearchResult::fill(const std::vector<std::vector<Hit>>& hits) const {
    if (!object || real(*this).nq != hits.size() || !real(*this).lims)
        throw std::invalid_argument("use a RangeSearchResult(" + std::to_string(hits.size()) + ")");
    faiss::RangeSearchResult& result = real(*this);
    for (size_t query = 0; query < hits.size(); ++query) result.lims[query] = hits[query].size();
    result.do_allocation();
    size_t next = 0;
    for (const auto& row : hits) {
        for (const Hit& hit : row) {
            result.labels[next] = hit.id;
            result.distances[next] = hit.distance;
            ++next;
        }
    }
}

void IndexIVFStats::add(size_t queries, const SearchStats& stats, double quantizer_ms,
                        double total_ms) const {
    static Mutex mutex;
    const std::lock_guard lock(mutex);
    auto& target = object ? *static_cast<faiss::IndexIVFStats*>(object) : faiss::indexIVF_stats;
    target.nq += queries;
    target.nlist += stats.cells;
    target.ndis += stats.scanned;
    target.quantization_time += quantizer_ms;
    target.search_time += total_ms;
}

DirectMap::Type DirectMap::type() const { return Type(real(*this).type); }
void DirectMap::set_type(Type type) const { real(*this).type = faiss::DirectMap::Type(type); }
std::vector<idx_t>& DirectMap::array() const { return real(*this).array; }
std::unordered_map<idx_t, idx_t>& DirectMap::hashtable() const { return real(*this).hashtable; }

}  // namespace vlq::abi
