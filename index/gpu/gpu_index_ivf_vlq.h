// The index on a GPU.
#pragma once

#include "index/vlq_index.h"

namespace vlq {

class Placement;

class GpuIndexIVFVLQ final : public VlqIndex {
  public:
    static GpuIndexIVFVLQ* find(void* index);

    void* owner() const;                           // see Placement::Options
    bool is_on_device(const void* pointer) const;  // any device
    size_t temp_memory() const;
    void set_temp_memory(size_t bytes);

    // Without resources: the stream that it works on, and another to work on in its place.
    void* stream() const;
    void set_stream(void* stream);

    void reserve(size_t vectors);
    size_t reclaim();  // returns the bytes of device memory

    // As SharedModel::encode, but on this index's device. The model need not be its own.
    void encode_under(const SharedModel& model, size_t n, const float* x, const idx_t* cells,
                      size_t beam, uint8_t* codes) const;

    // Makes a new index one of the `count` shards of `whole`, with `first` as shard 0. The types
    // are those of Faiss's shard_type: by id modulo count (1), range of ids (2), range of cells
    // (4).
    void become_shard(const VlqIndex& whole, const GpuIndexIVFVLQ& first, int type, size_t number,
                      size_t count);

#ifndef SWIG
    // Turns an IndexIVFFlat into this class. The shell owns the result.
    static GpuIndexIVFVLQ* derive(void* shell, const Shape& shape,
                                  std::shared_ptr<Placement> placement);

    // device_pointers.cpp
    void train_encoder(idx_t n, const float* residuals, const idx_t* cells) override;
    void add_core(idx_t n, const float* x, const idx_t* ids, const idx_t* cells, void*) override;
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids) override;
    void update_vectors(int n, const idx_t* ids, const float* x) override;
    void search_preassigned(idx_t n, const float* x, idx_t k, const idx_t* cells, const float*,
                            float* distances, idx_t* labels, bool store_pairs,
                            abi::SearchParameters params, abi::IndexIVFStats stats) const override;
    void range_search_preassigned(idx_t n, const float* x, float radius, const idx_t* cells,
                                  const float*, abi::RangeSearchResult result, bool store_pairs,
                                  abi::SearchParameters params,
                                  abi::IndexIVFStats stats) const override;
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors, abi::SearchParameters params) const override;
    void search_and_return_codes(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                 uint8_t* codes, bool with_cells,
                                 abi::SearchParameters params) const override;
    void reconstruct_batch(idx_t n, const idx_t* ids, float* x) const override;
    void encode_vectors(idx_t n, const float* x, const idx_t* cells, uint8_t* codes,
                        bool with_cells) const override;
    void decode_vectors(idx_t n, const uint8_t* codes, const idx_t* cells, float* x) const override;
    void sa_decode(idx_t n, const uint8_t* codes, float* x) const override;

  private:
    void train_ex(idx_t n, const void* x, int numeric_type) override;
    void compute_residual_n(idx_t n, const float* x, float* residuals,
                            const idx_t* ids) const override;
    Entries encode(const Storage& storage, idx_t n, const float* x,
                   const idx_t* cells) const override;
    size_t given_cells(idx_t n, abi::SearchParameters params) const;
    size_t code_bytes(bool with_cell) const {
        return shape.code_size() + (with_cell ? cell_bytes() : 0);
    }

    GpuIndexIVFVLQ(void* shell, const Shape& shape, std::shared_ptr<Placement> placement)
        : VlqIndex(shell, shape, "GpuIndexIVFVLQ"), placement_(std::move(placement)) {}

    std::shared_ptr<Storage> make_storage(std::shared_ptr<const Model> model) const override;
    std::shared_ptr<Storage> copy_storage(const Storage& from) const override;

    // Which vectors copy_storage takes.
    struct Share {
        int type = 1;
        size_t number = 0, count = 1;
    };

    const std::shared_ptr<Placement> placement_;
    Share share_;
#endif
};

}  // namespace vlq
