// The objects of Faiss's that an index is handed. Each class here is one pointer, so in the
// signature of a virtual method it stands for a pointer or a reference to Faiss's class.
#pragma once

#include <optional>
#include <unordered_map>
#include <vector>

#include "core/search/search.h"

namespace vlq::abi {

struct Object {
    void* object = nullptr;
    explicit operator bool() const { return object; }
};

struct IDSelector : Object {
    bool is_member(idx_t id) const;
    MethodFilter as_method() const;
    BitmapFilter as_bitmap() const;  // empty unless it is an IDSelectorBitmap
    bool operator()(idx_t id) const { return is_member(id); }
    bool is_translated() const;                            // is an IDSelectorTranslated
    std::optional<std::vector<idx_t>> listed_ids() const;  // those of an IDSelectorArray
};

struct SearchParameters : Object {
    IDSelector sel() const;

    bool is_ivf() const;  // only then may the rest be read
    size_t nprobe() const;
    size_t max_codes() const;
    bool ensure_topk_full() const;
    SearchParameters quantizer_params() const;
};

struct Index : Object {
    size_t d() const;
    idx_t& ntotal() const;
    bool& is_trained() const;
    Metric metric() const;
    bool is_flat() const;
    void search(size_t n, const float* x, size_t k, float* distances, idx_t* labels,
                SearchParameters params) const;
};

struct RangeSearchResult : Object {
    void fill(const std::vector<std::vector<Hit>>& hits) const;
    size_t size() const;  // the hits of all queries
    idx_t* labels() const;
};

struct IndexIVFStats : Object {
    // Counts into faiss.cvar.indexIVF_stats if this is null.
    void add(size_t queries, const SearchStats& stats, double quantizer_ms, double total_ms) const;
};

struct DirectMap : Object {
    enum class Type : int { none, array, hashtable };

    // An entry is cell << 32 | position.
    Type type() const;
    void set_type(Type type) const;
    std::vector<idx_t>& array() const;
    std::unordered_map<idx_t, idx_t>& hashtable() const;
};

}  // namespace vlq::abi
