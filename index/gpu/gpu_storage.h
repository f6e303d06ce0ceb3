// Storage on a GPU.
#pragma once

#include "gpu/encode.h"
#include "gpu/store/regions.h"
#include "index/gpu/placement.h"
#include "index/storage.h"

namespace vlq {

class GpuStorage final : public Storage {
  public:
    using Keep = std::function<bool(size_t cell, idx_t id)>;

    GpuStorage(std::shared_ptr<const Model> model, std::shared_ptr<Placement> placement);
    ~GpuStorage() override;

    // Adds the vectors of `from`, which has the same model, that `keep` accepts.
    void load(const Storage& from, const Keep& keep);

    void reserve(size_t vectors);
    size_t reclaim();

    bool encode(const gpu::Encoding& encoding, const Poll& poll) const;  // see gpu::encode
    void assign(size_t n, const float* x, idx_t* cells, const Poll& poll) const override;
    void encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes,
                const Poll& poll) const override;

    size_t size() const override { return regions_->size(); }
    size_t cell_size(size_t cell) const override { return regions_->cell_size(cell); }
    size_t allocated_bytes() const override {
        return regions_->device_bytes() + regions_->host_bytes();
    }
    void read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const override;
    void moments(size_t cell, Moments* out) const override { regions_->table().moments(cell, out); }

    SearchStats search(size_t n, const float* x, const idx_t* cells, size_t k,
                       const SearchOptions& options, float* distances,
                       idx_t* labels) const override;
    SearchStats range_search(size_t n, const float* x, const idx_t* cells, float radius,
                             const SearchOptions& options,
                             std::vector<std::vector<Hit>>& results) const override;

    void add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
             idx_t first_id) override;
    size_t remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                  const std::vector<size_t>* only_cells) override;
    void clear() override;

    size_t link_count() const override { return regions_->link_count(); }
    void read_links(size_t cell, size_t begin, size_t end, uint8_t* links) const override;
    void add_linked(const Entries& entries) override;

  private:
    using Turn = Placement::Turn;

    template <class Search>
    SearchStats run(size_t n, const float* x, const idx_t* cells, const SearchOptions& options,
                    Search search) const;

    const std::shared_ptr<Placement> placement_;
    std::unique_ptr<gpu::Context> context_;
    std::unique_ptr<gpu::DeviceRegions> regions_;
};

}  // namespace vlq
