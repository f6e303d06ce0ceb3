// From Faiss's objects to what the index takes, and from its exceptions to Faiss's.
#pragma once

#include <faiss/IndexIVF.h>

#include "index/abi/objects.h"
#include "index/abi/runtime.h"

namespace vlq::abi {

// A handle holds a pointer to exactly the class that is named here, and not to a derived one.
inline Index handle(const faiss::Index* index) { return {{const_cast<faiss::Index*>(index)}}; }
inline IDSelector handle(const faiss::IDSelector* selector) {
    return {{const_cast<faiss::IDSelector*>(selector)}};
}
inline SearchParameters handle(const faiss::SearchParameters* params) {
    return {{const_cast<faiss::SearchParameters*>(params)}};
}
inline RangeSearchResult handle(faiss::RangeSearchResult* result) { return {{result}}; }
inline IndexIVFStats handle(faiss::IndexIVFStats* stats) { return {{stats}}; }

// Returns call(), and throws nothing but a FaissException or std::bad_alloc.
template <class Call>
auto for_faiss(Call call) {
    try {
        return call();
    } catch (...) {
        rethrow_for_faiss();
    }
}

}  // namespace vlq::abi
