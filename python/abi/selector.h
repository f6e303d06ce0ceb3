// A faiss::IDSelector of our own making.
#pragma once

#include "index/abi/search_parameters.h"
#include "python/abi/library.h"

namespace vlq::abi {

class Selector {
  public:
    explicit Selector(Filter filter);

    IDSelector get() const { return {{const_cast<Selector*>(this)}}; }

  private:
    static bool is_member(const Selector* self, idx_t id) { return self->filter_(id); }
    static const Binding binding_;

    void* const* slots_;  // first, as in any object with virtual methods
    Filter filter_;
};

}  // namespace vlq::abi
