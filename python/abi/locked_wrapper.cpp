#include "python/abi/locked_wrapper.h"

#include <utility>

#include "core/model/shape.h"
#include "python/abi/derived.h"
#include "python/index/lock.h"

namespace vlq::abi {
namespace {

enum Call { kSearch, kRange, kReconstruct, kAdd, kAddIds, kAddCodes, kRemove, kReset, kMerge };

// Every index has these methods in the slots where IndexIVF has them.
constexpr const char* kMethods[] = {
    "_ZNK5faiss8IndexIVF6searchElPKflPfPlPKNS_16SearchParametersE",
    "_ZNK5faiss8IndexIVF12range_searchElPKffPNS_17RangeSearchResultEPKNS_16SearchParametersE",
    "_ZNK5faiss8IndexIVF11reconstructElPf",
    "_ZN5faiss8IndexIVF3addElPKf",
    "_ZN5faiss8IndexIVF12add_with_idsElPKfPKl",
    "_ZN5faiss8IndexIVF12add_sa_codesElPKhPKl",
    "_ZN5faiss8IndexIVF10remove_idsERKNS_10IDSelectorE",
    "_ZN5faiss8IndexIVF5resetEv",
    "_ZN5faiss8IndexIVF10merge_fromERNS_5IndexEl"};
size_t slot_of[std::size(kMethods)];

const Binding find_slots([] {
    const Vtable table("_ZTVN5faiss8IndexIVFE");
    for (size_t i = 0; i < std::size(kMethods); ++i) slot_of[i] = table.slot(kMethods[i]);
});

thread_local void* range_params;

class LockedWrapper : public Derived {
  public:
    explicit LockedWrapper(void* index) : Derived(index, table_for(index)) {}

    static LockedWrapper* find(void* index) {
        const bool ours = slots_of(index)[slot_of[kMerge]] == forward<&LockedWrapper::merge_from>();
        return ours ? static_cast<LockedWrapper*>(owner(index)) : nullptr;
    }

    Lock& lock() { return lock_; }

  private:
    template <Call call, class Guard, class Result, class... Arguments>
    Result locked(Arguments... arguments) {
        const Guard guard(lock_);
        return reinterpret_cast<Result (*)(void*, Arguments...)>(original_slot(slot_of[call]))(
            shell(), arguments...);
    }

    void range_search(idx_t n, const float* x, float radius, void* result, void* params) {
        struct Restore {
            void* outer;
            ~Restore() { range_params = outer; }
        } const restore{std::exchange(range_params, params)};
        locked<kRange, Reading, void>(n, x, radius, result, params);
    }

    void merge_from(void* other_index, idx_t add_id) {
        LockedWrapper* const other = find(other_index);
        Writing ours(lock_, std::defer_lock), theirs(other ? other->lock_ : lock_, std::defer_lock);
        lock_both(ours, theirs);
        locked<kMerge, Writing, void>(other_index, add_id);
    }

    template <Call call, class Guard, class Result, class... Arguments>
    static void set(Vtable& table) {
        constexpr Result (LockedWrapper::*method)(Arguments...) =
            &LockedWrapper::locked<call, Guard, Result, Arguments...>;
        table.slots()[slot_of[call]] = forward<method>();
    }

    static Vtable table_for(void* index) {
        Vtable table = Vtable::of(index);
        set<kSearch, Reading, void, idx_t, const float*, idx_t, float*, idx_t*, void*>(table);
        set<kReconstruct, Reading, void, idx_t, float*>(table);
        set<kAdd, Writing, void, idx_t, const float*>(table);
        set<kAddIds, Writing, void, idx_t, const float*, const idx_t*>(table);
        set<kAddCodes, Writing, void, idx_t, const uint8_t*, const idx_t*>(table);
        set<kRemove, Writing, size_t, void*>(table);
        set<kReset, Writing, void>(table);
        table.slots()[slot_of[kMerge]] = forward<&LockedWrapper::merge_from>();
        table.slots()[slot_of[kRange]] = forward<&LockedWrapper::range_search>();
        return table;
    }

    Lock lock_;
};

}  // namespace

void lock_wrapper(void* index) {
    if (!LockedWrapper::find(index)) new LockedWrapper(index);
}

void begin_reading_wrapper(void* index) {
    if (auto* const wrapper = LockedWrapper::find(index)) wrapper->lock().lock_shared();
}

void end_reading_wrapper(void* index) {
    if (auto* const wrapper = LockedWrapper::find(index)) wrapper->lock().unlock_shared();
}

void* params_of_range_search() { return range_params; }

}  // namespace vlq::abi
