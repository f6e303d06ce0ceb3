// Taking Faiss's wrapper indexes apart, and building new ones. Faiss's own reader and writer refuse
// a wrapper with a VLQ index in it.
#pragma once

#include <faiss/Index.h>
#include <faiss/VectorTransform.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace vlq::io {

// What a wrapper holds, and still owns.
struct Parts {
    std::string kind;  // its class, as Python names it
    std::vector<const faiss::Index*> children;
    std::vector<const faiss::VectorTransform*> transforms;
    const std::vector<faiss::idx_t>* ids = nullptr;  // of an IndexIDMap
    std::optional<float> k_factor;                   // of an IndexRefine
};
std::optional<Parts> take_apart(const faiss::Index& index);  // none for any other index

// What a new wrapper takes over.
struct NewParts {
    std::vector<std::unique_ptr<faiss::Index>> children;
    std::vector<std::unique_ptr<faiss::VectorTransform>> transforms;
    std::vector<faiss::idx_t> ids;
    float k_factor = 1;
};
size_t child_count(const std::string& kind);  // 0 for a kind that is not known
// The caller sets the fields of faiss::Index.
std::unique_ptr<faiss::Index> assemble(const std::string& kind, NewParts parts);

// These throw for parts that do not fit together, with which Faiss would read out of bounds. The
// second reads all ids: some wrappers use those beneath them as positions, without a check.
void check_sizes(const faiss::Index& wrapper, const Parts& parts);
void check_positions(const Parts& parts);

bool holds_vlq(const faiss::Index* index);  // in a quantizer too

}  // namespace vlq::io
