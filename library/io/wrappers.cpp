#include "io/wrappers.h"

#include <faiss/IndexFastScan.h>
#include <faiss/IndexHNSW.h>
#include <faiss/IndexIDMap.h>
#include <faiss/IndexIVFIndependentQuantizer.h>
#include <faiss/IndexNNDescent.h>
#include <faiss/IndexNSG.h>
#include <faiss/IndexPreTransform.h>
#include <faiss/IndexRefine.h>
#include <faiss/IndexRowwiseMinMax.h>

#include <cmath>
#include <map>

#include "format/fields.h"
#include "index/index_ivf_vlq.h"

namespace vlq::io {
namespace {

using format::Damage;
using format::with_commas;

template <class Class>
const Class* as(const faiss::Index* index) {
    return dynamic_cast<const Class*>(index);
}

struct Kind {
    size_t children;
    faiss::Index* (*make)();
};

template <class Class>
faiss::Index* make() {
    return new Class;
}

const std::map<std::string, Kind> kinds = {
    {"IndexPreTransform", {1, make<faiss::IndexPreTransform>}},
    {"IndexIDMap", {1, make<faiss::IndexIDMap>}},
    {"IndexIDMap2", {1, make<faiss::IndexIDMap2>}},
    {"IndexRefine", {2, make<faiss::IndexRefine>}},
    {"IndexRefineFlat", {2, make<faiss::IndexRefineFlat>}},
    {"IndexRowwiseMinMax", {1, make<faiss::IndexRowwiseMinMax>}},
    {"IndexRowwiseMinMaxFP16", {1, make<faiss::IndexRowwiseMinMaxFP16>}},
    {"IndexIVFIndependentQuantizer", {2, make<faiss::IndexIVFIndependentQuantizer>}},
};

const faiss::Index* past_transforms(const faiss::Index* index) {
    while (const auto* wrapper = as<faiss::IndexPreTransform>(index)) index = wrapper->index;
    return index;
}

bool takes_ids_for_positions(const faiss::Index* index) {
    return as<faiss::IndexFlatCodes>(index) || as<faiss::IndexFastScan>(index) ||
           as<faiss::IndexHNSW>(index) || as<faiss::IndexNSG>(index) ||
           as<faiss::IndexNNDescent>(index);
}

bool holds_vlq(const faiss::Index* index, int depth) {
    constexpr int kMostDepth = 64;  // Faiss lets a wrapper hold itself
    if (!index || depth > kMostDepth) return false;
    if (VlqIndex::find(const_cast<faiss::Index*>(index))) return true;
    if (const auto* ivf = as<faiss::IndexIVF>(index)) return holds_vlq(ivf->quantizer, depth + 1);
    const std::optional<Parts> parts = take_apart(*index);
    if (!parts) return false;
    for (const faiss::Index* child : parts->children)
        if (holds_vlq(child, depth + 1)) return true;
    return false;
}

}  // namespace

bool holds_vlq(const faiss::Index* index) { return holds_vlq(index, 0); }

std::optional<Parts> take_apart(const faiss::Index& index) {
    Parts parts;
    if (const auto* pre = as<faiss::IndexPreTransform>(&index)) {
        parts.kind = "IndexPreTransform";
        parts.children = {pre->index};
        parts.transforms.assign(pre->chain.begin(), pre->chain.end());
    } else if (const auto* map = as<faiss::IndexIDMap>(&index)) {
        parts.kind = as<faiss::IndexIDMap2>(map) ? "IndexIDMap2" : "IndexIDMap";
        parts.children = {map->index};
        parts.ids = &map->id_map;
    } else if (const auto* refine = as<faiss::IndexRefine>(&index)) {
        parts.kind = as<faiss::IndexRefineFlat>(refine) ? "IndexRefineFlat" : "IndexRefine";
        parts.children = {refine->base_index, refine->refine_index};
        parts.k_factor = refine->k_factor;
    } else if (const auto* rowwise = as<faiss::IndexRowwiseMinMaxBase>(&index)) {
        const bool has_halves = as<faiss::IndexRowwiseMinMaxFP16>(rowwise);
        parts.kind = has_halves ? "IndexRowwiseMinMaxFP16" : "IndexRowwiseMinMax";
        parts.children = {rowwise->index};
    } else if (const auto* pair = as<faiss::IndexIVFIndependentQuantizer>(&index)) {
        parts.kind = "IndexIVFIndependentQuantizer";
        parts.children = {pair->quantizer, pair->index_ivf};
        if (pair->vt) parts.transforms = {pair->vt};
    } else {
        return std::nullopt;
    }
    return parts;
}

size_t child_count(const std::string& kind) {
    const auto found = kinds.find(kind);
    return found == kinds.end() ? 0 : found->second.children;
}

std::unique_ptr<faiss::Index> assemble(const std::string& kind, NewParts parts) {
    std::unique_ptr<faiss::Index> index(kinds.at(kind).make());
    faiss::Index* const last = parts.children.back().get();
    if (auto* pre = dynamic_cast<faiss::IndexPreTransform*>(index.get())) {
        pre->own_fields = true;
        pre->index = parts.children[0].release();
        pre->chain.reserve(parts.transforms.size());
        for (auto& transform : parts.transforms) pre->chain.push_back(transform.release());
    } else if (auto* map = dynamic_cast<faiss::IndexIDMap*>(index.get())) {
        map->own_fields = true;
        map->index = parts.children[0].release();
        map->id_map = std::move(parts.ids);
        map->ntotal = last->ntotal;
        if (auto* both_ways = dynamic_cast<faiss::IndexIDMap2*>(map))
            both_ways->construct_rev_map();
    } else if (auto* refine = dynamic_cast<faiss::IndexRefine*>(index.get())) {
        if (as<faiss::IndexRefineFlat>(refine) && !as<faiss::IndexFlat>(last))
            throw Damage("an " + kind + " needs a flat index");
        refine->own_fields = refine->own_refine_index = true;
        refine->base_index = parts.children[0].release();
        refine->refine_index = parts.children[1].release();
        refine->k_factor = parts.k_factor;
    } else if (auto* rowwise = dynamic_cast<faiss::IndexRowwiseMinMaxBase*>(index.get())) {
        rowwise->own_fields = true;
        rowwise->index = parts.children[0].release();
    } else if (auto* pair = dynamic_cast<faiss::IndexIVFIndependentQuantizer*>(index.get())) {
        if (!as<faiss::IndexIVF>(last)) throw Damage("an " + kind + " needs an IVF index");
        pair->own_fields = true;
        pair->quantizer = parts.children[0].release();
        pair->index_ivf = static_cast<faiss::IndexIVF*>(parts.children[1].release());
        if (!parts.transforms.empty()) pair->vt = parts.transforms[0].release();
    }
    if (!parts.transforms.empty() && parts.transforms.back())
        throw Damage("an " + kind + " cannot hold " + with_commas(parts.transforms.size()) +
                     " transforms");
    return index;
}

void check_sizes(const faiss::Index& wrapper, const Parts& parts) {
    const std::string name = "an " + parts.kind;
    const auto check_dimension = [&](int taken, int given) {
        if (taken != given)
            throw Damage("a part of " + name + " takes dimension " + std::to_string(taken) +
                         " but gets " + std::to_string(given));
    };
    for (const faiss::Index* child : parts.children)
        if (!child) throw Damage(name + " lacks one of its indexes");

    // Only the last index comes after the transforms.
    if (parts.children.size() > 1) check_dimension(parts.children[0]->d, wrapper.d);
    int d = wrapper.d;
    for (const faiss::VectorTransform* transform : parts.transforms) {
        check_dimension(transform->d_in, d);
        d = transform->d_out;
    }
    check_dimension(parts.children.back()->d, d);

    for (const faiss::idx_t count : {wrapper.ntotal, parts.children[0]->ntotal})
        if (parts.ids && parts.ids->size() != size_t(count))
            throw Damage(name + " has " + with_commas(parts.ids->size()) + " ids for " +
                         std::to_string(count) + " vectors; add and remove through it");
    if (parts.k_factor && !(*parts.k_factor >= 1 && std::isfinite(*parts.k_factor)))
        throw Damage("k_factor is " + std::to_string(*parts.k_factor) + "; it must be at least 1");
}

void check_positions(const Parts& parts) {
    const faiss::Index* const first = past_transforms(parts.children.front());
    const faiss::Index* const last = past_transforms(parts.children.back());
    if (!parts.ids && !(parts.k_factor && takes_ids_for_positions(last))) return;
    const IndexIVFVLQ* const ours = IndexIVFVLQ::find(const_cast<faiss::Index*>(first));
    if (ours && !ours->ids_are_positions(size_t(last->ntotal)))
        throw Damage("an " + parts.kind + " of " + with_commas(uint64_t(last->ntotal)) +
                     " vectors holds an index whose ids are not their positions; add and remove "
                     "through the wrapper");
}

}  // namespace vlq::io
