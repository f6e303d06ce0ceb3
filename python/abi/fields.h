// Fields of Faiss's objects. faiss_vlq/_faiss/fields.py finds where they lie in the loaded Faiss.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "python/abi/library.h"

namespace vlq::abi {

void set_field(const std::string& name, size_t offset, size_t bytes);  // bytes = 0: not measured
size_t allocation_size(void* object);                                  // how far a probe may read

std::optional<size_t> field_offset(const char* name, size_t bytes, Presence presence);

template <class T>
class Field : Binding {
  public:
    explicit Field(const char* name, Presence presence = kRequired)
        : Binding([this, name, presence] { offset_ = field_offset(name, sizeof(T), presence); }) {}

    explicit operator bool() const { return offset_.has_value(); }
    T& operator()(void* object) const {
        return *reinterpret_cast<T*>(static_cast<char*>(object) + *offset_);
    }

  private:
    std::optional<size_t> offset_;
};

}  // namespace vlq::abi
