// faiss::InvertedLists as a base class. Its shell is an ArrayInvertedLists.
#include "index/abi/inverted_lists.h"

#include <stdexcept>

#include "python/abi/fields.h"

namespace vlq::abi {
namespace {

const Field<size_t> nlist_field("ArrayInvertedLists.nlist");
const Field<size_t> code_size_field("ArrayInvertedLists.code_size");

}  // namespace

struct ReadOnlyLists::Table {
    static const Vtable& get();
    static inline const Binding binding{[] { get(); }};
};

const Vtable& ReadOnlyLists::Table::get() {
    static const Vtable derived = [] {
        const Vtable array("_ZTVN5faiss18ArrayInvertedListsE");
        Vtable table("_ZTVN5faiss13InvertedListsE");
        if (array.slot("_ZN5faiss18ArrayInvertedListsD0Ev") != 1 || table.second_base())
            throw std::runtime_error("InvertedLists has other bases or destructors than expected");
        table.subclass("N3vlq8VlqListsE");
        for (size_t slot = 0; slot < table.size(); ++slot)
            if (table.method_at(slot) == std::string("__cxa_pure_virtual"))
                table.slots()[slot] = forward<&ReadOnlyLists::refuse_change>();
        const auto set = [&](const char* method, void* function) {
            table.slots()[array.slot(method)] = function;
        };

        using L = ReadOnlyLists;
        set("_ZNK5faiss18ArrayInvertedLists9list_sizeEm", forward<&L::list_size>());
        set("_ZNK5faiss18ArrayInvertedLists7get_idsEm", forward<&L::get_ids>());
        set("_ZNK5faiss18ArrayInvertedLists9get_codesEm", forward<&L::get_codes>());
        // These two are empty in Faiss.
        size_t slot = array.slot("_ZNK5faiss18ArrayInvertedLists7get_idsEm");
        slot = array.slot_after(slot, "_ZNK5faiss13InvertedLists13release_codesEmPKh");
        table.slots()[slot] = forward<&L::release_codes>();
        slot = array.slot_after(slot, "_ZNK5faiss13InvertedLists11release_idsEmPKl");
        table.slots()[slot] = forward<&L::release_ids>();
        set("_ZNK5faiss13InvertedLists13get_single_idEmm", forward<&L::get_single_id>());
        set("_ZNK5faiss13InvertedLists15get_single_codeEmm", forward<&L::get_single_code>());
        return table;
    }();
    return derived;
}

ReadOnlyLists::ReadOnlyLists(void* shell, size_t nlist, size_t code_size)
    : Derived(shell, Table::get()) {
    nlist_field(shell) = nlist;
    code_size_field(shell) = code_size;
}

ReadOnlyLists* ReadOnlyLists::find(void* lists) {
    return static_cast<ReadOnlyLists*>(Derived::find(lists, Table::get()));
}

}  // namespace vlq::abi
