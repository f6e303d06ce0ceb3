// Virtual tables, as the Itanium C++ ABI lays them out. Slots are found by mangled name, which
// holds the signature, since their order changes between Faiss's releases.
#pragma once

#include <optional>
#include <typeinfo>
#include <vector>

#include "python/abi/library.h"

namespace vlq::abi {

// An object begins with a pointer to its first slot. The words before that slot are:
constexpr int kTypeWord = -1;  // its std::type_info
constexpr int kTopWord = -2;   // the distance from this base to the start of the whole object
constexpr int kOurWord = -3;   // in a table of ours, a pointer of ours

inline void**& slots_of(void* object) { return *static_cast<void***>(object); }

inline const std::type_info& type_of(void* object) {
    return *static_cast<const std::type_info*>(slots_of(object)[kTypeWord]);
}

// Whether `type` is the object's class or one of its first bases.
bool is_a(void* object, const std::type_info& type);

// A copy of a class's table, followed by that of its second base if it has one.
class Vtable {
  public:
    Vtable() = default;
    explicit Vtable(const char* name);
    Vtable(void** slots, size_t count);
    static Vtable of(void* object);  // whose table Faiss must export

    size_t size() const { return words_.size() - kHead; }
    void** slots() { return &words_[kHead]; }
    void* const* slots() const { return &words_[kHead]; }
    size_t second_base() const;  // its first slot, or 0

    size_t slot(const char* method) const;
    std::optional<size_t> optional_slot(const char* method) const;
    // For a method that a linker may have folded with an identical one, and so share its address.
    size_t slot_after(size_t previous, const char* method) const;
    const char* method_at(size_t slot) const;  // "" if it has no exported name

    // Makes this the table of a new class, which dynamic_cast sees as a child of the old one.
    void subclass(const char* mangled_name);

  private:
    static constexpr size_t kHead = -kOurWord;
    std::vector<void*> words_;
};

// A virtual method, known by what some class with an exported table puts in its slot.
template <class Signature>
class Method;

template <class Result, class... Arguments>
class Method<Result(Arguments...)> : Binding {
  public:
    Method(const char* table, const char* method, Presence presence = kRequired)
        : Binding([this, table, method, presence] {
              slot_ = presence ? Vtable(table).optional_slot(method) : Vtable(table).slot(method);
          }) {}

    explicit operator bool() const { return slot_.has_value(); }
    size_t slot() const { return *slot_; }
    Result operator()(void* object, Arguments... arguments) const {
        return reinterpret_cast<Result (*)(void*, Arguments...)>(slots_of(object)[*slot_])(
            object, arguments...);
    }

  private:
    std::optional<size_t> slot_;
};

}  // namespace vlq::abi
