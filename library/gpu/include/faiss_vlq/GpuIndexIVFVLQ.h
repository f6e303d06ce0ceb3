// A VLQ index on an NVIDIA GPU. See docs/gpu.md.
#pragma once

#include <faiss/gpu/GpuIndexIVF.h>
#include <faiss_vlq/IndexIVFVLQ.h>

namespace faiss_vlq {

// Of Faiss's fields, device, memorySpace and indicesOptions take effect.
struct GpuIndexIVFVLQConfig : faiss::gpu::GpuIndexIVFConfig {
    bool useFloat16LookupTables = false;
};

// It works on the default stream of its resources, and in their scratch memory. Any array may lie
// on the host or on a device, and a call returns when its results are complete. Faiss's limits on k
// and nprobe do not apply. Errors are FaissExceptions, and leave the index as it was.
//
// The trained tables on the device include the centroids, so `quantizer` stays a CPU index.
class FAISS_VLQ_API GpuIndexIVFVLQ : public faiss::gpu::GpuIndexIVF, public IndexIVFVLQInterface {
  public:
    using idx_t = faiss::idx_t;

    // A copy of `index`.
    GpuIndexIVFVLQ(faiss::gpu::GpuResourcesProvider* provider, const IndexIVFVLQ* index,
                   GpuIndexIVFVLQConfig config = {});
    ~GpuIndexIVFVLQ() override;

    // The tables, vectors, settings and quantizer, from or to an index of the same shape.
    void copyFrom(const IndexIVFVLQ* index);
    void copyTo(IndexIVFVLQ* index) const;

    void reserveMemory(size_t numVecs);  // for this many vectors in all
    size_t reclaimMemory();              // frees what holds no vector, and returns its bytes

    // These two throw: training, which fixes the centroids, is in Python.
    void train(idx_t n, const float* x) override;
    void updateQuantizer() override;

    void add_with_ids(idx_t n, const float* x, const idx_t* ids) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    size_t remove_ids(const faiss::IDSelector& selector) override;
    void reset() override;

    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                const faiss::SearchParameters* params = nullptr) const override;
    void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells,
                            const float* cell_distances, float* distances, idx_t* labels,
                            bool store_pairs, const faiss::SearchParametersIVF* params = nullptr,
                            faiss::IndexIVFStats* stats = nullptr) const override;
    void range_search(idx_t n, const float* x, float radius, faiss::RangeSearchResult* result,
                      const faiss::SearchParameters* params = nullptr) const override;
    void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                  const float* cell_distances, faiss::RangeSearchResult* result,
                                  bool store_pairs = false,
                                  const faiss::SearchParametersIVF* params = nullptr,
                                  faiss::IndexIVFStats* stats = nullptr) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors,
                                const faiss::SearchParameters* params = nullptr) const override;

    void reconstruct(idx_t id, float* x) const override;
    void reconstruct_batch(idx_t n, const idx_t* ids, float* x) const override;
    void reconstruct_n(idx_t first_id, idx_t n, float* x) const override;
    void compute_residual(const float* x, float* residual, idx_t id) const override;
    void compute_residual_n(idx_t n, const float* x, float* residuals,
                            const idx_t* ids) const override;

    size_t sa_code_size() const override;
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;

    idx_t getListLength(idx_t listId) const override;
    std::vector<idx_t> getListIndices(idx_t listId) const override;
    // Codes as the CPU index has them. It throws for gpuFormat, as cells share blocks of memory.
    std::vector<uint8_t> getListVectorData(idx_t listId, bool gpuFormat = false) const override;

  protected:
    void addImpl_(idx_t n, const float* x, const idx_t* ids) override;
    void searchImpl_(idx_t n, const float* x, int k, float* distances, idx_t* labels,
                     const faiss::SearchParameters* params) const override;

  private:
    // An untrained index of the same shape as `like`.
    GpuIndexIVFVLQ(faiss::gpu::GpuResourcesProvider& provider, const IndexIVFVLQ& like,
                   const GpuIndexIVFVLQConfig& config, std::unique_ptr<faiss::Index> no_centroids);

    // What a faiss::IndexIVF has, and a GpuIndexIVF lacks.
    faiss::InvertedLists* lists_ = nullptr;
    faiss::DirectMap direct_map_;
    const int parallel_mode_ = 0;
};

}  // namespace faiss_vlq
