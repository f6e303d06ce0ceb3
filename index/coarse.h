// The coarse step: from vectors to cells.
#pragma once

#include "index/abi/objects.h"
#include "index/storage.h"

namespace vlq {

// Made for one call, as a user may swap the quantizer between calls.
class Coarse {
  public:
    Coarse(abi::Index quantizer, const Storage& storage, abi::SearchParameters params = {});

    // Otherwise the storage finds the cells itself, faster than a flat quantizer would.
    bool asks_quantizer() const { return asks_quantizer_; }

    // The quantizer's `nprobe` cells for each query.
    std::vector<idx_t> probe(size_t n, const float* x, size_t nprobe) const;

    // The cell to store each finite vector in.
    std::vector<idx_t> assign(size_t n, const float* x, CoarseSearch search) const;

    // How many vectors to ask about at a time, which bounds memory and the wait after Ctrl-C.
    static size_t batch(size_t nprobe);

  private:
    const abi::Index quantizer_;
    const Storage& storage_;
    const abi::SearchParameters params_;
    bool asks_quantizer_;
};

// Throws unless each is a cell or -1.
void check_probes(const Shape& shape, size_t n, const idx_t* cells);

}  // namespace vlq
