// Each method hands its arguments to index/, which the Python plugin uses too.
#include <faiss/impl/FaissException.h>
#include <faiss_vlq/IndexIVFVLQ.h>

#include "abi/handles.h"
#include "index/call.h"
#include "index/index_ivf_vlq.h"

namespace faiss_vlq {

using vlq::abi::for_faiss;
using vlq::abi::handle;

// The constructor of IndexIVF that takes the sizes would also make a list for each cell.
IndexIVFVLQ::IndexIVFVLQ(faiss::Index* quantizer, size_t d, size_t nlist, size_t nedge, size_t m,
                         size_t nbits, faiss::MetricType metric, size_t sq_bits) {
    const vlq::Shape shape{d, nlist, nedge, m, nbits, vlq::Metric(metric), sq_bits};
    for_faiss([&] { shape.check(); });
    if (!quantizer || size_t(quantizer->d) != d)
        throw faiss::FaissException("the index needs a quantizer with d=" + std::to_string(d));
    this->d = int(d);
    this->nlist = nlist;
    this->quantizer = quantizer;
    metric_type = metric;
    code_size = shape.code_size();
    invlists = vlq::abi::new_lists();
    own_invlists = true;
    vlq::abi::IvfShell shell{*this, *this, invlists, direct_map, parallel_mode};
    implementation_.reset(vlq::IndexIVFVLQ::derive(&shell, shape));
}

IndexIVFVLQ::~IndexIVFVLQ() = default;

void IndexIVFVLQ::train(idx_t n, const float* x) { train_encoder(n, x, nullptr); }

void IndexIVFVLQ::train_encoder(idx_t n, const float* x, const idx_t* cells) {
    for_faiss([&] { vlq::train_in_python(this, size_t(n), x, cells); });
}

void IndexIVFVLQ::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    for_faiss([&] { implementation_->add_with_ids(n, x, ids); });
}

void IndexIVFVLQ::add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells,
                           void* inverted_list_context) {
    for_faiss([&] { implementation_->add_core(n, x, ids, cells, inverted_list_context); });
}

void IndexIVFVLQ::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    for_faiss([&] { implementation_->add_sa_codes(n, codes, ids); });
}

void IndexIVFVLQ::update_vectors(int n, const idx_t* ids, const float* x) {
    for_faiss([&] { implementation_->update_vectors(n, ids, x); });
}

size_t IndexIVFVLQ::remove_ids(const faiss::IDSelector& selector) {
    // Only an IndexIDMap removes by such a selector, and its table of ids then closes its gaps.
    vlq::Call call;
    call.renumbers = handle(&selector).is_translated();
    const vlq::CallScope scope(call);
    return for_faiss([&] { return implementation_->remove_ids(handle(&selector)); });
}

void IndexIVFVLQ::reset() {
    for_faiss([&] { implementation_->reset(); });
}

void IndexIVFVLQ::check_compatible_for_merge(const faiss::Index& other) const {
    for_faiss([&] { implementation_->check_compatible_for_merge(handle(&other)); });
}

void IndexIVFVLQ::merge_from(faiss::Index& other, idx_t add_id) {
    for_faiss([&] { implementation_->merge_from(handle(&other), add_id); });
}

void IndexIVFVLQ::copy_subset_to(faiss::IndexIVF& other,
                                 faiss::InvertedLists::subset_type_t subset_type, idx_t a1,
                                 idx_t a2) const {
    for_faiss([&] { implementation_->copy_subset_to(handle(&other), subset_type, a1, a2); });
}

void IndexIVFVLQ::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                         const faiss::SearchParameters* params) const {
    for_faiss([&] { implementation_->search(n, x, k, distances, labels, handle(params)); });
}

void IndexIVFVLQ::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells,
                                     const float* cell_distances, float* distances, idx_t* labels,
                                     bool store_pairs, const faiss::SearchParametersIVF* params,
                                     faiss::IndexIVFStats* stats) const {
    for_faiss([&] {
        implementation_->search_preassigned(n, x, k, cells, cell_distances, distances, labels,
                                            store_pairs, handle(params), handle(stats));
    });
}

void IndexIVFVLQ::range_search(idx_t n, const float* x, float radius,
                               faiss::RangeSearchResult* result,
                               const faiss::SearchParameters* params) const {
    for_faiss([&] { implementation_->range_search(n, x, radius, handle(result), handle(params)); });
}

void IndexIVFVLQ::range_search_preassigned(idx_t n, const float* x, float radius,
                                           const idx_t* cells, const float* cell_distances,
                                           faiss::RangeSearchResult* result, bool store_pairs,
                                           const faiss::SearchParametersIVF* params,
                                           faiss::IndexIVFStats* stats) const {
    for_faiss([&] {
        implementation_->range_search_preassigned(n, x, radius, cells, cell_distances,
                                                  handle(result), store_pairs, handle(params),
                                                  handle(stats));
    });
}

void IndexIVFVLQ::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                         idx_t* labels, float* vectors,
                                         const faiss::SearchParameters* params) const {
    for_faiss([&] {
        implementation_->search_and_reconstruct(n, x, k, distances, labels, vectors,
                                                handle(params));
    });
}

void IndexIVFVLQ::reconstruct(idx_t id, float* x) const { reconstruct_batch(1, &id, x); }

void IndexIVFVLQ::reconstruct_batch(idx_t n, const idx_t* ids, float* x) const {
    for_faiss([&] { implementation_->reconstruct_batch(n, ids, x); });
}

void IndexIVFVLQ::reconstruct_n(idx_t first_id, idx_t n, float* x) const {
    for_faiss([&] { implementation_->reconstruct_n(first_id, n, x); });
}

void IndexIVFVLQ::reconstruct_from_offset(int64_t cell, int64_t offset, float* x) const {
    for_faiss([&] { implementation_->reconstruct_from_offset(cell, offset, x); });
}

void IndexIVFVLQ::compute_residual_n(idx_t n, const float* x, float* residuals,
                                     const idx_t* ids) const {
    for_faiss([&] { implementation_->compute_residual_n(n, x, residuals, ids); });
}

void IndexIVFVLQ::encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                                 bool include_listno) const {
    for_faiss([&] { implementation_->encode_vectors(n, x, cells, codes, include_listno); });
}

void IndexIVFVLQ::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    for_faiss([&] { implementation_->sa_encode(n, x, codes); });
}

void IndexIVFVLQ::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    for_faiss([&] { implementation_->sa_decode(n, codes, x); });
}

void IndexIVFVLQ::decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells,
                                 float* x) const {
    for_faiss([&] { implementation_->decode_vectors(n, codes, cells, x); });
}

void IndexIVFVLQ::search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances,
                                          idx_t* labels, uint8_t* codes, bool include_listno,
                                          const faiss::SearchParameters* params) const {
    for_faiss([&] {
        implementation_->search_and_return_codes(n, x, k, distances, labels, codes, include_listno,
                                                 handle(params));
    });
}

#if FAISS_VERSION_MINOR < 11
faiss::InvertedListScanner* IndexIVFVLQ::get_InvertedListScanner(bool,
                                                                 const faiss::IDSelector*) const {
    return for_faiss([&]() -> faiss::InvertedListScanner* { implementation_->refuse_scanner(); });
}
#endif

}  // namespace faiss_vlq
