// faiss::InvertedLists as a base class for lists that can only be read.
#pragma once

#include "abi/derived.h"
#include "core/model/shape.h"

namespace vlq::abi {

class ReadOnlyLists : public Derived {
  public:
    static ReadOnlyLists* find(void* lists);  // null for lists of Faiss's own

    virtual size_t list_size(size_t cell) const = 0;
    virtual idx_t get_single_id(size_t cell, size_t position) const = 0;

    // These return arrays from new[], which the caller hands back to be released.
    virtual const idx_t* get_ids(size_t cell) const = 0;
    virtual const uint8_t* get_codes(size_t cell) const = 0;
    virtual const uint8_t* get_single_code(size_t cell, size_t position) const = 0;

    virtual void refuse_change() const = 0;

  protected:
    ReadOnlyLists(void* shell, size_t nlist, size_t code_size);

  private:
    struct Table;  // the plugin's virtual table

    void release_ids(size_t, const idx_t* ids) const { delete[] ids; }
    void release_codes(size_t, const uint8_t* codes) const { delete[] codes; }
};

}  // namespace vlq::abi
