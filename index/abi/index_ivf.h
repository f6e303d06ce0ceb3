// faiss::IndexIVF as a base class.
//
// This folder declares all that the index knows of Faiss. python/abi/ defines it without Faiss's
// headers, and library/abi/ with them. Each has its own "abi/derived.h".
#pragma once

#include <stdexcept>

#include "abi/derived.h"
#include "index/abi/objects.h"
#include "index/abi/runtime.h"

namespace vlq::abi {

// Faiss's methods, with Faiss's parameters. Of those left out, the ones that only call these are
// inherited, and all others throw.
class IndexIVF : public Derived {
  public:
    static IndexIVF* find(void* index);  // null for an index of Faiss's own
    static bool any_exists();
    ~IndexIVF() override;

    virtual void train(idx_t n, const float* x) = 0;
    virtual void train_with_queries(idx_t n, const float* x, idx_t query_count,
                                    const float* queries) = 0;
    virtual void train_encoder(idx_t n, const float* residuals, const idx_t* cells) = 0;

    virtual void add_with_ids(idx_t n, const float* x, const idx_t* ids) = 0;
    virtual void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells,
                          void* context) = 0;
    virtual void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) = 0;
    virtual void update_vectors(int n, const idx_t* ids, const float* x) = 0;
    virtual size_t remove_ids(IDSelector selector) = 0;
    virtual void reset() = 0;

    virtual void check_compatible_for_merge(Index other) const = 0;
    virtual void merge_from(Index other, idx_t add_id) = 0;
    virtual void copy_subset_to(Index other, int subset_type, idx_t a1, idx_t a2) const = 0;

    virtual void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                        SearchParameters params) const = 0;
    virtual void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells,
                                    const float* cell_distances, float* distances, idx_t* labels,
                                    bool store_pairs, SearchParameters params,
                                    IndexIVFStats stats) const = 0;
    virtual void range_search(idx_t n, const float* x, float radius, RangeSearchResult result,
                              SearchParameters params) const = 0;
    virtual void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                          const float* cell_distances, RangeSearchResult result,
                                          bool store_pairs, SearchParameters params,
                                          IndexIVFStats stats) const = 0;
    virtual void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances,
                                        idx_t* labels, float* vectors,
                                        SearchParameters params) const = 0;
    virtual void search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances,
                                         idx_t* labels, uint8_t* codes, bool with_cells,
                                         SearchParameters params) const = 0;

    virtual void reconstruct_batch(idx_t n, const idx_t* ids, float* x) const = 0;
    virtual void reconstruct_n(idx_t first_id, idx_t n, float* x) const = 0;
    virtual void reconstruct_from_offset(idx_t cell, idx_t position, float* x) const = 0;
    virtual void compute_residual_n(idx_t n, const float* x, float* residuals,
                                    const idx_t* ids) const;

    virtual void encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                                bool with_cells) const = 0;
    virtual void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells,
                                float* x) const = 0;
    virtual void sa_encode(idx_t n, const float* x, uint8_t* codes) const = 0;
    virtual void sa_decode(idx_t n, const uint8_t* codes, float* x) const = 0;

    [[noreturn]] void refuse_scanner() const {
        throw std::runtime_error(
            "search1 and list scanners are not supported by a VLQ index, which scans regions and "
            "not whole lists; use search or range_search");
    }

  protected:
    explicit IndexIVF(void* shell);

    virtual void train_ex(idx_t n, const void* x, int numeric_type);

    Index base() const;
    Index quantizer() const;
    size_t& nprobe() const;
    size_t& max_codes() const;
    bool keeps_heaps()
        const;  // PARALLEL_MODE_NO_HEAP_INIT: a search adds to the results it is given
    void* invlists() const;
    DirectMap direct_map() const;

  private:
    struct Table;  // the plugin's virtual table

    void reconstruct(idx_t id, float* x) const { reconstruct_batch(1, &id, x); }
    void refuse() const {
        throw std::runtime_error("this method of IndexIVF is not supported by a VLQ index");
    }
};

}  // namespace vlq::abi
