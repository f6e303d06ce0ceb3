#include "index/abi/inverted_lists.h"

#include <memory>

#include "abi/handles.h"

namespace vlq::abi {
namespace {

struct Lists final : faiss::InvertedLists {
    std::unique_ptr<ReadOnlyLists> ours;

    Lists() : InvertedLists(0, 0) {}

    size_t list_size(size_t cell) const override {
        return for_faiss([&] { return ours->list_size(cell); });
    }
    const uint8_t* get_codes(size_t cell) const override {
        return for_faiss([&] { return ours->get_codes(cell); });
    }
    const idx_t* get_ids(size_t cell) const override {
        return for_faiss([&] { return ours->get_ids(cell); });
    }
    idx_t get_single_id(size_t cell, size_t position) const override {
        return for_faiss([&] { return ours->get_single_id(cell, position); });
    }
    const uint8_t* get_single_code(size_t cell, size_t position) const override {
        return for_faiss([&] { return ours->get_single_code(cell, position); });
    }
    void release_codes(size_t, const uint8_t* codes) const override { delete[] codes; }
    void release_ids(size_t, const idx_t* ids) const override { delete[] ids; }

    size_t add_entries(size_t, size_t, const idx_t*, const uint8_t*) override {
        refuse_change();
        return 0;
    }
    void update_entries(size_t, size_t, size_t, const idx_t*, const uint8_t*) override {
        refuse_change();
    }
    void resize(size_t, size_t) override { refuse_change(); }

    void refuse_change() const {
        for_faiss([&] { ours->refuse_change(); });
    }
};

Lists* as_ours(void* lists) {
    return dynamic_cast<Lists*>(static_cast<faiss::InvertedLists*>(lists));
}

}  // namespace

faiss::InvertedLists* new_lists() { return new Lists; }

ReadOnlyLists::ReadOnlyLists(void* shell, size_t nlist, size_t code_size) : Derived(shell) {
    Lists& lists = *as_ours(shell);
    lists.nlist = nlist;
    lists.code_size = code_size;
    lists.ours.reset(this);
}

ReadOnlyLists* ReadOnlyLists::find(void* lists) {
    const Lists* const found = as_ours(lists);
    return found ? found->ours.get() : nullptr;
}

}  // namespace vlq::abi
