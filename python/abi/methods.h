// Virtual methods that every index has, in the slots where IndexIVF has them.
#pragma once

#include "index/abi/objects.h"
#include "python/abi/vtable.h"

namespace vlq::abi::method {

constexpr const char* kIvf = "_ZTVN5faiss8IndexIVFE";

inline const Method<void(idx_t, const float*)> add(kIvf, "_ZN5faiss8IndexIVF3addElPKf");
inline const Method<void(idx_t, const float*, const idx_t*)> add_with_ids(
    kIvf, "_ZN5faiss8IndexIVF12add_with_idsElPKfPKl");
inline const Method<void(idx_t, const uint8_t*, const idx_t*)> add_sa_codes(
    kIvf, "_ZN5faiss8IndexIVF12add_sa_codesElPKhPKl");
inline const Method<size_t(IDSelector)> remove_ids(
    kIvf, "_ZN5faiss8IndexIVF10remove_idsERKNS_10IDSelectorE");
inline const Method<void()> reset(kIvf, "_ZN5faiss8IndexIVF5resetEv");
inline const Method<void(Index, idx_t)> merge_from(kIvf,
                                                   "_ZN5faiss8IndexIVF10merge_fromERNS_5IndexEl");

inline const Method<void(idx_t, const float*, idx_t, float*, idx_t*, SearchParameters)> search(
    kIvf, "_ZNK5faiss8IndexIVF6searchElPKflPfPlPKNS_16SearchParametersE");
inline const Method<void(idx_t, const float*, float, RangeSearchResult, SearchParameters)>
    range_search(
        kIvf,
        "_ZNK5faiss8IndexIVF12range_searchElPKffPNS_17RangeSearchResultEPKNS_16SearchParametersE");
inline const Method<void(idx_t, const float*, idx_t, float*, idx_t*, float*, SearchParameters)>
    search_and_reconstruct(
        kIvf, "_ZNK5faiss8IndexIVF22search_and_reconstructElPKflPfPlS3_PKNS_16SearchParametersE");

inline const Method<void(idx_t, float*)> reconstruct(kIvf, "_ZNK5faiss8IndexIVF11reconstructElPf");
inline const Method<void(idx_t, const idx_t*, float*)> reconstruct_batch(
    kIvf, "_ZNK5faiss5Index17reconstruct_batchElPKlPf");
inline const Method<void(idx_t, idx_t, float*)> reconstruct_n(
    kIvf, "_ZNK5faiss8IndexIVF13reconstruct_nEllPf");

// Of an IndexIVF alone.
inline const Method<void(idx_t, const float*, idx_t, const idx_t*, const float*, float*, idx_t*,
                         bool, SearchParameters, IndexIVFStats)>
    search_preassigned(kIvf,
                       "_ZNK5faiss8IndexIVF18search_preassignedElPKflPKlS2_PfPlbPKNS_"
                       "19SearchParametersIVFEPNS_13IndexIVFStatsE");

}  // namespace vlq::abi::method
