// One of Faiss's wrappers with a VLQ index beneath it. It keeps its class, and gains the promises
// of that index: changes are whole or not at all, exclude searches, and no filter is dropped.
#pragma once

#include "index/call.h"
#include "index/lock.h"
#include "python/abi/derived.h"
#include "python/abi/methods.h"

namespace vlq {

class Wrapper : public abi::Derived {
  public:
    static Wrapper* find(abi::Index index);  // null unless it is one

    Lock& lock() { return lock_; }

  protected:
    explicit Wrapper(abi::Index index) : Wrapper(index, table_for(index)) {}
    Wrapper(abi::Index index, const abi::Vtable& table) : Derived(index.object, table) {}
    static abi::Vtable table_for(abi::Index index);

    abi::Index self() const { return {{shell()}}; }

    // Calls the method as Faiss wrote it.
    template <class Result, class... Arguments, class... Given>
    Result original(const abi::Method<Result(Arguments...)>& method, Given... arguments) const {
        return reinterpret_cast<Result (*)(void*, Arguments...)>(original_slot(method.slot()))(
            shell(), arguments...);
    }

    Reading reading() { return needs_lock() ? Reading(lock_) : Reading(); }
    Writing writing() { return needs_lock() ? Writing(lock_) : Writing(); }

    // Run one of Faiss's methods. `x` is null if what it adds are not floats.
    void change(Call call, const std::function<void()>& method);
    void add_whole(idx_t n, const float* x, const std::function<void()>& method);

    virtual bool needs_lock() const { return true; }
    virtual bool adds_in_parts() const { return false; }
    virtual void tell_threads(const Call&) const {}  // those that its parts run on
    virtual void forget_since(idx_t ntotal) const { self().ntotal() = ntotal; }
    virtual void note_merge(abi::Index) const {}

    virtual size_t remove_ids(abi::IDSelector selector);
    virtual void search(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                        abi::SearchParameters params);
    virtual void range_search(idx_t n, const float* x, float radius, abi::RangeSearchResult result,
                              abi::SearchParameters params);
    // With the lock held. Without a direct map each call scans the VLQ index, so a wrapper that
    // can should ask it for all ids at once. This one asks for one after another.
    virtual void reconstruct_locked(size_t n, const idx_t* ids, float* x);
    virtual void reconstruct_n(idx_t first_id, idx_t n, float* x);

  private:
    void add(idx_t n, const float* x);
    void add_with_ids(idx_t n, const float* x, const idx_t* ids);
    void add_sa_codes(idx_t n, const uint8_t* codes, const idx_t* ids);
    void reset();
    void merge_from(abi::Index other, idx_t add_id);
    void search_and_reconstruct(idx_t n, const float* x, idx_t k, float* distances, idx_t* labels,
                                float* vectors, abi::SearchParameters params);
    void reconstruct(idx_t id, float* x);
    void reconstruct_batch(idx_t n, const idx_t* ids, float* x);

    void prepare_undo(Transaction& transaction) const;

    Lock lock_;
};

// Each turns an index of that kind into a Wrapper, which the index then owns.
void derive_id_map(abi::Index index);
void derive_refine(abi::Index index);
void derive_shards(abi::Index index);

// IndexShards and IndexReplicas.
class ThreadedWrapper : public Wrapper {
  public:
    explicit ThreadedWrapper(abi::Index index) : Wrapper(index) {}

  private:
    bool adds_in_parts() const override { return true; }
    void tell_threads(const Call& call) const override;
};

}  // namespace vlq
