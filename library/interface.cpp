// What every VLQ index has, and the ParameterSpace that sets it.
#include <faiss_vlq/IndexIVFVLQInterface.h>
#include <faiss_vlq/ParameterSpace.h>

#include <string_view>

#include "abi/handles.h"
#include "index/vlq_index.h"

namespace faiss_vlq {

using vlq::abi::for_faiss;

static_assert(int(CoarseSearch::fast) == int(vlq::CoarseSearch::fast));

IndexIVFVLQInterface::IndexIVFVLQInterface() = default;
IndexIVFVLQInterface::~IndexIVFVLQInterface() = default;

size_t IndexIVFVLQInterface::nedge() const { return implementation_->shape.nedge; }
size_t IndexIVFVLQInterface::m() const { return implementation_->shape.m; }
size_t IndexIVFVLQInterface::nbits() const { return implementation_->shape.nbits; }
size_t IndexIVFVLQInterface::sq_bits() const { return implementation_->shape.sq_bits; }

void IndexIVFVLQInterface::make_links(size_t n) {
    for_faiss([&] { implementation_->make_links(n, /*verbose=*/false); });
}

size_t IndexIVFVLQInterface::link_count() const { return implementation_->link_count(); }

double IndexIVFVLQInterface::setting(const char* name) const {
    const vlq::Settings settings = implementation_->settings();
    double found = 0;
    const auto look = [&](std::string_view field_name, auto value) {
        if (field_name == name) found = double(value);
    };
    vlq::for_each_setting(look, settings);
    return found;
}

void IndexIVFVLQInterface::set_setting(const char* name, double value) {
    for_faiss([&] { implementation_->set(name, value); });
}

// Faiss's own calls this again for each index in a wrapper.
void ParameterSpace::set_index_parameter(faiss::Index* index, const std::string& name,
                                         double value) const {
    if (for_faiss([&] { return vlq::VlqIndex::set_parameter(index, name, value); })) return;
    faiss::ParameterSpace::set_index_parameter(index, name, value);
}

}  // namespace faiss_vlq
