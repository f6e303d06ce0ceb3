// Where an index keeps its vectors: in host memory, or on a GPU.
#pragma once

#include "core/search/make_links.h"
#include "core/search/search.h"

namespace vlq {

struct Entries;

// The methods are those of Regions, core/encode/encode.h and core/search/search.h, and promise the
// same. The index checks their inputs and holds the lock: const methods may run together, others
// run alone.
class Storage {
  public:
    explicit Storage(std::shared_ptr<const Model> model) : model(std::move(model)) {}
    virtual ~Storage() = default;

    const std::shared_ptr<const Model> model;

    // These are called without the lock, so they must not touch the stored vectors.
    virtual void assign(size_t n, const float* x, idx_t* cells, const Poll& poll) const;
    virtual void assign_fast(size_t n, const float* x, idx_t* cells, const Poll& poll) const {
        assign(n, x, cells, poll);
    }
    virtual void encode(size_t n, const float* x, const idx_t* cells, size_t beam, uint8_t* codes,
                        const Poll& poll) const;

    virtual size_t size() const = 0;
    virtual size_t cell_size(size_t cell) const = 0;
    virtual size_t allocated_bytes() const = 0;
    virtual void read(size_t cell, size_t begin, size_t end, idx_t* ids, uint8_t* codes) const = 0;
    virtual void moments(size_t cell, Moments* out) const = 0;

    virtual SearchStats search(size_t n, const float* x, const idx_t* cells, size_t k,
                               const SearchOptions& options, float* distances,
                               idx_t* labels) const = 0;
    virtual SearchStats range_search(size_t n, const float* x, const idx_t* cells, float radius,
                                     const SearchOptions& options,
                                     std::vector<std::vector<Hit>>& results) const = 0;

    virtual void add(size_t n, const idx_t* cells, const uint8_t* codes, const idx_t* ids,
                     idx_t first_id) = 0;
    virtual size_t remove(const std::function<bool(idx_t)>& doomed, bool renumber,
                          const std::vector<size_t>* only_cells) = 0;
    virtual void clear() = 0;
    virtual void merge_from(Storage& other, idx_t add_id);  // by default, through read and add

    // A storage that leaves these as they are keeps no links, which are only hints.
    virtual size_t link_count() const { return 0; }
    virtual void read_links(size_t /*cell*/, size_t /*begin*/, size_t /*end*/, uint8_t*) const {}
    virtual void add_linked(const Entries& entries);
    virtual void make_links(size_t count, const Poll& poll, const LinkProgress& progress);

    std::vector<idx_t> ids(size_t cell) const;
};

// Vectors outside any storage, in the form that Storage::add takes.
struct Entries {
    std::vector<idx_t> cells, ids;
    std::vector<uint8_t> codes;
    size_t link_count = 0;  // of each vector; see core/store/links.h
    std::vector<uint8_t> links;

    // Appends positions [begin, end) of a cell.
    void append(const Storage& storage, size_t cell, size_t begin, size_t end);
    void append_row(const Entries& from, size_t row);
    void add_to(Storage& storage) const;
};

}  // namespace vlq
