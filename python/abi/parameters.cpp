#include "python/abi/parameters.h"

#include <list>
#include <mutex>

#include "core/support/fork.h"

namespace vlq::abi {
namespace {

// Faiss does not export the base's table, which has nothing but the destructors that we replace.
Vtable params_table;
const Binding make_params_table([] {
    void* words[] = {nullptr, symbol("_ZTIN5faiss19SearchParametersIVFE"), nullptr, nullptr};
    params_table = Vtable(words - kTopWord, 2);
    params_table.subclass("N3vlq22SearchParametersIVFVLQE");
});

size_t setter_slot;
const Binding find_setter([] {
    setter_slot = Vtable("_ZTVN5faiss14ParameterSpaceE")
                      .slot(
                          "_ZNK5faiss14ParameterSpace19set_index_parameterEPNS_5IndexERKNSt7__"
                          "cxx1112basic_stringIcSt11char_traitsIcESaIcEEEd");
});

// A ParameterSpace needs no state of ours, so all objects of a class share one table.
struct SpaceClass {
    void** original_slots;
    ParameterSetter setter;
    Vtable table;
};

void set_index_parameter(void* space, void* index, const std::string& name, double value) {
    const auto& extended = *static_cast<const SpaceClass*>(slots_of(space)[kOurWord]);
    try {
        if (extended.setter(index, name, value)) return;
    } catch (...) {
        rethrow_for_faiss();
    }
    reinterpret_cast<decltype(&set_index_parameter)>(extended.original_slots[setter_slot])(
        space, index, name, value);
}

}  // namespace

SearchParametersIVFVLQ* SearchParametersIVFVLQ::derive(void* shell) {
    return new SearchParametersIVFVLQ(shell, params_table);
}

SearchParametersIVFVLQ* SearchParametersIVFVLQ::find(void* params) {
    return static_cast<SearchParametersIVFVLQ*>(Derived::find(params, params_table));
}

CallSettings settings_of(SearchParameters params) {
    if (const CallSettings* const ours = SearchParametersIVFVLQ::find(params.object)) return *ours;
    CallSettings stock;
    stock.has_nprobe = stock.has_max_codes = true;
    return stock;
}

void extend_parameter_space(void* space, ParameterSetter setter) {
    static auto& classes = *new std::list<SpaceClass>;  // outlives every object
    static Mutex mutex;
    const std::lock_guard lock(mutex);
    void**& slots = slots_of(space);
    for (SpaceClass& known : classes)
        if (slots == known.original_slots || slots == known.table.slots()) {
            slots = known.table.slots();
            return;
        }
    SpaceClass& added = classes.emplace_back(SpaceClass{slots, setter, Vtable::of(space)});
    added.table.slots()[kOurWord] = &added;
    added.table.slots()[setter_slot] = reinterpret_cast<void*>(&set_index_parameter);
    slots = added.table.slots();
}

}  // namespace vlq::abi
