// Each method hands its arguments to index/gpu/, which the Python plugin uses too.
#include <faiss/IndexFlat.h>
#include <faiss/clone_index.h>
#include <faiss/impl/FaissException.h>
#include <faiss_vlq/GpuIndexIVFVLQ.h>

#include "abi/handles.h"
#include "gpu/runtime/devices.h"
#include "index/call.h"
#include "index/gpu/gpu_index_ivf_vlq.h"
#include "index/gpu/placement.h"
#include "library/gpu/faiss_resources.h"

namespace faiss_vlq {
namespace {

using faiss::idx_t;
using vlq::abi::for_faiss;
using vlq::abi::handle;

template <class T>
T& required(T* pointer, const std::string& name) {
    if (!pointer) throw faiss::FaissException(name + " is null");
    return *pointer;
}

// Faiss's constructor would abort the process if there were no driver.
const GpuIndexIVFVLQConfig& usable(const GpuIndexIVFVLQConfig& config) {
    for_faiss([&] { vlq::gpu::require_device(config.device); });
    return config;
}

vlq::GpuIndexIVFVLQ& on_gpu(const IndexIVFVLQInterface& index) {
    return static_cast<vlq::GpuIndexIVFVLQ&>(index.implementation());
}

template <class From, class To>
void copy(const From& from, To& to) {
    std::unique_ptr<faiss::Index> quantizer(
        faiss::clone_index(&required(from.quantizer, "the quantizer")));
    for_faiss([&] { to.implementation().copy_from(from.implementation()); });
    if (to.own_fields) delete to.quantizer;
    to.quantizer = quantizer.release();
    to.own_fields = true;
}

}  // namespace

GpuIndexIVFVLQ::GpuIndexIVFVLQ(faiss::gpu::GpuResourcesProvider* provider, const IndexIVFVLQ* index,
                               GpuIndexIVFVLQConfig config)
    : GpuIndexIVFVLQ(required(provider, "the provider of resources"), required(index, "the index"),
                     usable(config),
                     std::make_unique<faiss::IndexFlatL2>(required(index, "the index").d)) {
    copyFrom(index);
}

GpuIndexIVFVLQ::GpuIndexIVFVLQ(faiss::gpu::GpuResourcesProvider& provider, const IndexIVFVLQ& like,
                               const GpuIndexIVFVLQConfig& config,
                               std::unique_ptr<faiss::Index> no_centroids)
    : GpuIndexIVF(&provider, no_centroids.get(), like.d, like.metric_type, 0, idx_t(like.nlist),
                  config) {
    quantizer = no_centroids.release();
    own_fields = true;

    vlq::Placement::Options options;
    options.device = config.device;
    options.indices = config.indicesOptions;
    options.half_tables = config.useFloat16LookupTables;
    options.unified_memory = config.memorySpace == faiss::gpu::MemorySpace::Unified;
    options.resources = std::make_shared<vlq::FaissResources>(resources_, config.device);
    const auto placement = for_faiss([&] { return std::make_shared<vlq::Placement>(options); });
    lists_ = vlq::abi::new_lists();
    vlq::abi::IvfShell shell{*this, *this, lists_, direct_map_, parallel_mode_};
    implementation_.reset(
        vlq::GpuIndexIVFVLQ::derive(&shell, like.implementation().shape, placement));
}

GpuIndexIVFVLQ::~GpuIndexIVFVLQ() {
    implementation_.reset();
    delete lists_;
}

void GpuIndexIVFVLQ::copyFrom(const IndexIVFVLQ* index) {
    copy(required(index, "the index"), *this);
}

void GpuIndexIVFVLQ::copyTo(IndexIVFVLQ* index) const {
    if (ivfConfig_.indicesOptions == faiss::gpu::INDICES_IVF && ntotal)
        throw faiss::FaissException(
            "the index cannot be copied, as under INDICES_IVF it has kept no ids");
    copy(*this, required(index, "the index"));
}

void GpuIndexIVFVLQ::reserveMemory(size_t numVecs) {
    for_faiss([&] { on_gpu(*this).reserve(numVecs); });
}

size_t GpuIndexIVFVLQ::reclaimMemory() {
    return for_faiss([&] { return on_gpu(*this).reclaim(); });
}

void GpuIndexIVFVLQ::train(idx_t n, const float* x) {
    for_faiss([&] { vlq::train_in_python(this, size_t(n), x, nullptr); });
}

void GpuIndexIVFVLQ::updateQuantizer() {
    throw faiss::FaissException(
        "the centroids of a VLQ index cannot be changed, as its lines and codes depend on them; "
        "train another in Python, and pass it to copyFrom");
}

void GpuIndexIVFVLQ::add_with_ids(idx_t n, const float* x, const idx_t* ids) {
    for_faiss([&] { implementation_->add_with_ids(n, x, ids); });
}

void GpuIndexIVFVLQ::addImpl_(idx_t n, const float* x, const idx_t* ids) {
    add_with_ids(n, x, ids);
}

void GpuIndexIVFVLQ::add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) {
    for_faiss([&] { implementation_->add_sa_codes(n, codes, ids); });
}

size_t GpuIndexIVFVLQ::remove_ids(const faiss::IDSelector& selector) {
    vlq::Call call;
    call.renumbers = handle(&selector).is_translated();  // as in IndexIVFVLQ
    const vlq::CallScope scope(call);
    return for_faiss([&] { return implementation_->remove_ids(handle(&selector)); });
}

void GpuIndexIVFVLQ::reset() {
    for_faiss([&] { implementation_->reset(); });
}

void GpuIndexIVFVLQ::search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                            const faiss::SearchParameters* params) const {
    for_faiss([&] { implementation_->search(n, x, k, distances, labels, handle(params)); });
}

void GpuIndexIVFVLQ::searchImpl_(idx_t n, const float* x, int k, float* distances, idx_t* labels,
                                 const faiss::SearchParameters* params) const {
    search(n, x, k, distances, labels, params);
}

void GpuIndexIVFVLQ::search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells,
                                        const float* cell_distances, float* distances,
                                        idx_t* labels, bool store_pairs,
                                        const faiss::SearchParametersIVF* params,
                                        faiss::IndexIVFStats* stats) const {
    for_faiss([&] {
        implementation_->search_preassigned(n, x, k, cells, cell_distances, distances, labels,
                                            store_pairs, handle(params), handle(stats));
    });
}

void GpuIndexIVFVLQ::range_search(idx_t n, const float* x, float radius,
                                  faiss::RangeSearchResult* result,
                                  const faiss::SearchParameters* params) const {
    for_faiss([&] { implementation_->range_search(n, x, radius, handle(result), handle(params)); });
}

void GpuIndexIVFVLQ::range_search_preassigned(idx_t n, const float* x, float radius,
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

void GpuIndexIVFVLQ::search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                            idx_t* labels, float* vectors,
                                            const faiss::SearchParameters* params) const {
    for_faiss([&] {
        implementation_->search_and_reconstruct(n, x, k, distances, labels, vectors,
                                                handle(params));
    });
}

void GpuIndexIVFVLQ::reconstruct(idx_t id, float* x) const { reconstruct_batch(1, &id, x); }

void GpuIndexIVFVLQ::reconstruct_batch(idx_t n, const idx_t* ids, float* x) const {
    for_faiss([&] { implementation_->reconstruct_batch(n, ids, x); });
}

void GpuIndexIVFVLQ::reconstruct_n(idx_t first_id, idx_t n, float* x) const {
    for_faiss([&] { implementation_->reconstruct_n(first_id, n, x); });
}

void GpuIndexIVFVLQ::compute_residual(const float* x, float* residual, idx_t id) const {
    compute_residual_n(1, x, residual, &id);
}

void GpuIndexIVFVLQ::compute_residual_n(idx_t n, const float* x, float* residuals,
                                        const idx_t* ids) const {
    for_faiss([&] { implementation_->compute_residual_n(n, x, residuals, ids); });
}

size_t GpuIndexIVFVLQ::sa_code_size() const {
    return coarse_code_size() + implementation_->shape.code_size();
}

void GpuIndexIVFVLQ::sa_encode(idx_t n, const float* x, uint8_t* codes) const {
    for_faiss([&] { implementation_->sa_encode(n, x, codes); });
}

void GpuIndexIVFVLQ::sa_decode(idx_t n, const uint8_t* codes, float* x) const {
    for_faiss([&] { implementation_->sa_decode(n, codes, x); });
}

idx_t GpuIndexIVFVLQ::getListLength(idx_t listId) const {
    if (size_t(listId) >= nlist)
        throw faiss::FaissException("listId is " + std::to_string(listId) +
                                    "; it must be from 0 to " + std::to_string(nlist - 1));
    return idx_t(lists_->list_size(listId));
}

std::vector<idx_t> GpuIndexIVFVLQ::getListIndices(idx_t listId) const {
    const vlq::Reading reading(implementation_->lock());
    const idx_t size = getListLength(listId);
    faiss::InvertedLists::ScopedIds ids(lists_, listId);
    return {ids.get(), ids.get() + size};
}

std::vector<uint8_t> GpuIndexIVFVLQ::getListVectorData(idx_t listId, bool gpuFormat) const {
    if (gpuFormat)
        throw faiss::FaissException(
            "gpuFormat is not supported by a VLQ index, whose cells share blocks of device memory; "
            "leave it false");
    const vlq::Reading reading(implementation_->lock());
    const size_t bytes = getListLength(listId) * lists_->code_size;
    faiss::InvertedLists::ScopedCodes codes(lists_, listId);
    return {codes.get(), codes.get() + bytes};
}

}  // namespace faiss_vlq
