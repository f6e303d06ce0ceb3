// What IndexIVFVLQ and GpuIndexIVFVLQ share, which is all but where the vectors are kept.
#pragma once

#include <string>

#include "core/support/fork.h"
#include "index/abi/index_ivf.h"
#include "index/direct_map.h"
#include "index/lists.h"
#include "index/settings.h"
#include "index/shared_model.h"

namespace vlq {

class VlqIndex
#ifndef SWIG  // Python reaches Faiss's methods through Faiss
    : public abi::IndexIVF
#endif
{
  public:
    static VlqIndex* find(void* index);        // null for any other index
    static void* index_of_lists(void* lists);  // null unless they are a live VLQ index's
    static bool are_vlq_lists(void* lists);
    // For a ParameterSpace, on each index that it visits. Returns false if Faiss is to go on.
    static bool set_parameter(void* index, const std::string& name, double value);

    const Shape shape;
    const std::string kind;  // the name of the Python class

    Settings settings() const;
    void set_settings(const Settings& settings);      // all of them, exactly as given
    void set(const std::string& name, double value);  // see Settings::set

    SharedModel* new_model() const;            // null before training
    void set_model(const SharedModel& model);  // of an empty index
    void check_trainable() const;
    void copy_from(const VlqIndex& other);  // everything but the quantizer
    void permute_cells(const idx_t* order);
    // See core/search/make_links.h. If `verbose`, it reports each tenth on standard error.
    void make_links(size_t count, bool verbose);

    void begin_reading() const { contents_->lock.lock_shared(); }
    void end_reading() const { contents_->lock.unlock_shared(); }
    size_t size() const;
    size_t allocated_bytes() const;
    size_t link_count() const;  // the room for links that each vector has

    // nlist x nedge Moments. Any change to the index drops its region statistics, as null does.
    void moments(int64_t* out) const;
    void set_statistics(const int64_t* moments);

    int direct_map_type() const { return int(map_.type()); }
    void set_direct_map_type(int type);
    void refresh_direct_map();

    // The method below, for the releases of Faiss in which it is not virtual.
    void search_for_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                          uint8_t* codes, bool with_cells, void* params) const;

#ifndef SWIG
    ~VlqIndex() override;

    void train(idx_t n, const float* x) override;
    void train_with_queries(idx_t n, const float* x, idx_t query_count,
                            const float* queries) override;
    void train_encoder(idx_t n, const float* residuals, const idx_t* cells) override;

    // changes.cpp
    void add_with_ids(idx_t n, const float* x, const idx_t* ids) override;
    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells, void*) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void update_vectors(int n, const idx_t* ids, const float* x) override;
    size_t remove_ids(abi::IDSelector selector) override;
    void reset() override;

    // copies.cpp
    void check_compatible_for_merge(abi::Index other) const override;
    void merge_from(abi::Index other, idx_t add_id) override;
    void copy_subset_to(abi::Index other, int subset_type, idx_t a1, idx_t a2) const override;

    // searches.cpp
    Settings settings_for(abi::SearchParameters ivf_params) const;            // null changes none
    void shortlist(size_t n, const float* x, size_t k, idx_t* labels) const;  // in any order
    void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                abi::SearchParameters params) const override;
    void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells, const float*,
                            float* distances, idx_t* labels, bool store_pairs,
                            abi::SearchParameters params, abi::IndexIVFStats stats) const override;
    void range_search(idx_t n, const float* x, float radius, abi::RangeSearchResult result,
                      abi::SearchParameters params) const override;
    void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                  const float*, abi::RangeSearchResult result, bool store_pairs,
                                  abi::SearchParameters params,
                                  abi::IndexIVFStats stats) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors, abi::SearchParameters params) const override;
    void search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 uint8_t* codes, bool with_cells,
                                 abi::SearchParameters params) const override;

    // codes.cpp
    void reconstruct_batch(idx_t n, const idx_t* ids, float* x) const override;
    void reconstruct_n(idx_t first_id, idx_t n, float* x) const override;
    void reconstruct_from_offset(idx_t cell, idx_t position, float* x) const override;
    void encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                        bool with_cells) const override;
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells, float* x) const override;
    void sa_encode(idx_t n, const float* x, uint8_t* codes) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;

    Lock& lock() const { return contents_->lock; }

  protected:
    // The shell must be empty, and have this shape's d, nlist, metric and code size.
    VlqIndex(void* shell, const Shape& shape, std::string kind);

    virtual std::shared_ptr<Storage> make_storage(std::shared_ptr<const Model> model) const = 0;
    virtual std::shared_ptr<Storage> copy_storage(const Storage& from) const;

    // With the lock held. They throw if the index is not trained, or is read-only.
    Storage& storage() const;
    Storage& writable_storage();
    void check_writable() const;
    void note_change();
    static void check_direct_map_type(int type);

    std::shared_ptr<Storage> unlocked_storage() const;  // for its model, assign and encode
    virtual Entries encode(const Storage& storage, idx_t n, const float* x,
                           const idx_t* cells) const;
    size_t cell_bytes() const;

    mutable DirectMap map_;
    bool read_only_ = false;

  private:
    void check_new_ids(size_t n, const idx_t* ids) const;
    void store(const Model& model, const Entries& entries, const idx_t* ids);
    void take_back(const Entries& added);
    size_t remove_listed(const std::vector<idx_t>& ids, bool renumber);
    VlqIndex& partner(abi::Index other) const;

    void build_direct_map() const;
    Entries gather(size_t n, const idx_t* ids, idx_t first_id) const;
    Entries split_sa_codes(idx_t n, const uint8_t* codes) const;
    void write_code(idx_t cell, const uint8_t* code, bool with_cell, uint8_t* out) const;

    struct Request;
    Request request(idx_t n, const float* x, const idx_t* cells, bool store_pairs,
                    abi::SearchParameters params, abi::IndexIVFStats stats) const;
    template <class Scan>
    void run(const Request& request, Scan scan) const;
    void find_nearest(Request request, idx_t k, float* distances, idx_t* labels) const;
    void find_within(const Request& request, float radius, abi::RangeSearchResult result) const;
    template <class Use>
    void search_entries(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                        abi::SearchParameters params, Use use) const;

    const std::shared_ptr<Contents> contents_;
    const VlqLists* lists_ = nullptr;  // owned by its shell, which ours owns
    std::shared_ptr<const RegionStatistics> statistics_;

    Settings& current_settings() const;  // with settings_mutex_ held
    mutable Settings settings_;
    mutable Mutex settings_mutex_;
#endif
};

#ifndef SWIG
size_t checked_count(idx_t n);  // throws if it is negative
#endif

}  // namespace vlq
