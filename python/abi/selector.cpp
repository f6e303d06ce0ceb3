#include "python/abi/selector.h"

#include <stdexcept>

#include "python/abi/vtable.h"

namespace vlq::abi {
namespace {

Vtable table;

}  // namespace

const Binding Selector::binding_([] {
    table = Vtable("_ZTVN5faiss15IDSelectorRangeE");
    if (table.size() != 3)  // is_member, and the destructors, which Faiss never calls on ours
        throw std::runtime_error("IDSelector has other methods than expected");
    table.slots()[table.slot("_ZNK5faiss15IDSelectorRange9is_memberEl")] =
        reinterpret_cast<void*>(&is_member);
    table.slots()[kTypeWord] = symbol("_ZTIN5faiss10IDSelectorE");
});

Selector::Selector(Filter filter) : slots_(table.slots()), filter_(std::move(filter)) {}

}  // namespace vlq::abi
