// The Faiss that this process has loaded, reached through its exported symbols.
#pragma once

#include <functional>
#include <string>

#include "index/abi/runtime.h"

namespace vlq::abi {

// Takes the path of Faiss's Python extension, whose dependencies hold libfaiss and its OpenMP.
void open_faiss(const std::string& extension_path);

void* optional_symbol(const char* name);  // null if Faiss does not export it
void* symbol(const char* name);           // throws instead

// Declared as a static object, this is a step of bind(). All that we assume of Faiss is looked up
// in such steps, so that a mismatch fails the import, and not some later call.
struct Binding {
    explicit Binding(std::function<void()> step);
};
void bind();

enum Presence { kRequired, kOptional };  // an older Faiss may lack what is optional

template <class T>
class Symbol : Binding {
  public:
    explicit Symbol(const char* name, Presence presence = kRequired)
        : Binding([this, name, presence] {
              address_ = reinterpret_cast<T*>(presence ? optional_symbol(name) : symbol(name));
          }) {}
    explicit operator bool() const { return address_; }
    T& operator*() const { return *address_; }

  private:
    T* address_ = nullptr;
};

}  // namespace vlq::abi
