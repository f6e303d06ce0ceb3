// An IVF index whose cells are split along lines to neighbouring centroids. See docs/cpp.md.
#pragma once

#include <faiss_vlq/IndexIVFVLQInterface.h>

namespace faiss_vlq {

// Train one in Python, and open it with faiss_vlq::read_index. Any number of threads may search
// while another adds or removes. Errors are FaissExceptions, and leave the index as it was.
struct FAISS_VLQ_API IndexIVFVLQ : faiss::IndexIVF, IndexIVFVLQInterface {
    using idx_t = faiss::idx_t;

    // An untrained index, which does not own its quantizer.
    IndexIVFVLQ(faiss::Index* quantizer, size_t d, size_t nlist, size_t nedge, size_t m,
                size_t nbits = 8, faiss::MetricType metric = faiss::METRIC_L2, size_t sq_bits = 0);
    ~IndexIVFVLQ() override;

    // These two throw: training is in Python.
    void train(idx_t n, const float* x) override;
    void train_encoder(idx_t n, const float* x, const idx_t* cells) override;

    void add_with_ids(idx_t n, const float* x, const idx_t* ids) override;
    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells,
                  void* inverted_list_context = nullptr) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void update_vectors(int n, const idx_t* ids, const float* x) override;
    size_t remove_ids(const faiss::IDSelector& selector) override;
    void reset() override;

    void check_compatible_for_merge(const faiss::Index& other) const override;
    void merge_from(faiss::Index& other, idx_t add_id = 0) override;
    void copy_subset_to(faiss::IndexIVF& other, faiss::InvertedLists::subset_type_t subset_type,
                        idx_t a1, idx_t a2) const override;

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
    void reconstruct_from_offset(int64_t cell, int64_t offset, float* x) const override;
    void compute_residual_n(idx_t n, const float* x, float* residuals,
                            const idx_t* ids) const override;

    void encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                        bool include_listno = false) const override;
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;

    // Whether these override anything depends on the release of Faiss.
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells, float* x) const;
    void search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 uint8_t* codes, bool include_listno = false,
                                 const faiss::SearchParameters* params = nullptr) const;
#if FAISS_VERSION_MINOR < 11  // it throws, as Faiss's own does in later releases
    faiss::InvertedListScanner* get_InvertedListScanner(
        bool store_pairs = false, const faiss::IDSelector* selector = nullptr) const override;
#endif
};

}  // namespace faiss_vlq
