// Storage in host memory.
#pragma once

#include "core/encode/encode.h"
#include "index/storage.h"

namespace vlq {

class HostStorage final : public Storage {
  public:
    explicit HostStorage(std::shared_ptr<const Model> model) : Storage(model), regions(model) {}

    Regions regions;

    void assign_fast(size_t n, const float* x, idx_t* cells, const Poll& poll) const override {
        vlq::assign(*model, n, x, cells, poll, CoarseSearch::fast);
    }

    size_t size() const override { return regions.size(); }
    size_t cell_size(size_t cell) const override { return regions.cell_size(cell); }
    size_t allocated_bytes() const override { return regions.allocated_bytes(); }
    void read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const override {
        regions.read(cell, begin, end, ids, codes);
    }
    void moments(size_t cell, Moments* out) const override { regions.moments(cell, out); }

    SearchStats search(size_t n, const float* x, const idx_t* cells, size_t k,
                       const SearchOptions& options, float* distances,
                       idx_t* labels) const override {
        return vlq::search(regions, n, x, cells, k, options, distances, labels);
    }
    SearchStats range_search(size_t n, const float* x, const idx_t* cells, float radius,
                             const SearchOptions& options,
                             std::vector<std::vector<Hit>>& results) const override {
        return vlq::range_search(regions, n, x, cells, radius, options, results);
    }

    void add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
             idx_t first_id) override {
        regions.add(n, cells, codes, ids, first_id);
    }
    size_t remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                  const std::vector<size_t>* only_cells) override {
        return regions.remove(doomed, renumber, only_cells);
    }
    void clear() override { regions.clear(); }
    void merge_from(Storage& other, idx_t add_id) override {
        auto* const host = dynamic_cast<HostStorage*>(&other);
        if (host)
            regions.merge_from(host->regions, add_id);
        else
            Storage::merge_from(other, add_id);
    }

    size_t link_count() const override { return regions.link_count(); }
    void read_links(size_t cell, size_t begin, size_t end, uint8_t* links) const override {
        regions.read_links(cell, begin, end, links);
    }
    void make_links(size_t count, const Poll& poll, const LinkProgress& progress) override {
        vlq::make_links(regions, count, poll, progress);
    }
    void add_linked(const Entries& entries) override {
        regions.add(entries.ids.size(), entries.cells.data(), entries.codes.data(),
                    entries.ids.data(), 0, entries.links.data(), entries.link_count);
    }
};

}  // namespace vlq
