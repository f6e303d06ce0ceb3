// The library's own classes derive from Faiss's in the ordinary way, and each holds one of these.
#pragma once

namespace faiss {
struct DirectMap;
struct Index;
struct IndexIVFInterface;
struct InvertedLists;
}  // namespace faiss

namespace vlq::abi {

// Our half of an object. The other half, the shell, is of one of Faiss's classes, and owns it.
class Derived {
  public:
    Derived(const Derived&) = delete;
    Derived& operator=(const Derived&) = delete;
    virtual ~Derived() = default;

    void* shell() const { return shell_; }

  protected:
    explicit Derived(void* shell) : shell_(shell) {}

  private:
    void* const shell_;
};

// The shell of an abi::IndexIVF. A faiss::IndexIVF has all these parts; a GPU index adds the last
// three of its own.
struct IvfShell {
    faiss::Index& index;
    faiss::IndexIVFInterface& ivf;
    faiss::InvertedLists*& invlists;  // from new_lists()
    faiss::DirectMap& direct_map;
    const int& parallel_mode;
};

// Lists that can only be read, for a VlqIndex to take over when it is made.
faiss::InvertedLists* new_lists();

}  // namespace vlq::abi
