#include "python/abi/vtable.h"

#include <cxxabi.h>
#include <dlfcn.h>
#include <link.h>

#include <algorithm>
#include <forward_list>
#include <stdexcept>

namespace vlq::abi {
namespace {

Vtable exported_table_around(void* address) {
    Dl_info info;
    void* entry = nullptr;
    if (!dladdr1(address, &info, &entry, RTLD_DL_SYMENT) || !entry)
        throw std::runtime_error("a virtual table is not exported");
    const size_t words = static_cast<const ElfW(Sym)*>(entry)->st_size / sizeof(void*);
    return Vtable(static_cast<void**>(info.dli_saddr) - kTopWord, words + kTopWord);
}

}  // namespace

bool is_a(void* object, const std::type_info& type) {
    using namespace __cxxabiv1;
    for (const std::type_info* own = &type_of(object); *own != type;) {
        if (typeid(*own) == typeid(__si_class_type_info))
            own = static_cast<const __si_class_type_info*>(own)->__base_type;
        else if (typeid(*own) == typeid(__vmi_class_type_info))
            own = static_cast<const __vmi_class_type_info*>(own)->__base_info[0].__base_type;
        else
            return false;
    }
    return true;
}

Vtable::Vtable(const char* name) : Vtable(exported_table_around(symbol(name))) {}

Vtable::Vtable(void** slots, size_t count) : words_(kHead + count) {
    std::copy(slots + kTopWord, slots + count, this->slots() + kTopWord);
}

// By the name of its class. An inline constructor, such as IndexIDMap2's default one, leaves an
// object with a hidden copy of the table, in Faiss's Python extension.
Vtable Vtable::of(void* object) {
    const std::string name = std::string("_ZTV") + type_of(object).name();
    void* const exported = optional_symbol(name.c_str());
    return exported_table_around(exported ? exported : slots_of(object));
}

size_t Vtable::second_base() const {
    const size_t type = std::find(slots(), slots() + size(), slots()[kTypeWord]) - slots();
    return type < size() ? type + 1 : 0;
}

std::optional<size_t> Vtable::optional_slot(const char* method) const {
    void* const address = optional_symbol(method);
    if (!address || std::count(slots(), slots() + size(), address) != 1) return std::nullopt;
    return std::find(slots(), slots() + size(), address) - slots();
}

size_t Vtable::slot(const char* method) const {
    if (const auto found = optional_slot(method)) return *found;
    throw std::runtime_error(std::string("it has no virtual method ") + method);
}

size_t Vtable::slot_after(size_t previous, const char* method) const {
    const size_t next = previous + 1;
    return next < size() && slots()[next] == symbol(method) ? next : slot(method);
}

const char* Vtable::method_at(size_t slot) const {
    Dl_info info;
    const bool named = dladdr(slots()[slot], &info) && info.dli_saddr == slots()[slot];
    return named && info.dli_sname ? info.dli_sname : "";
}

void Vtable::subclass(const char* mangled_name) {
    using namespace __cxxabiv1;
    static auto& types = *new std::forward_list<__si_class_type_info>;  // outlives every object
    void* const base = slots()[kTypeWord];
    types.emplace_front(mangled_name, static_cast<const __class_type_info*>(base));
    std::replace(words_.begin(), words_.end(), base, static_cast<void*>(&types.front()));
}

}  // namespace vlq::abi
