// The plain values of one object in a file's header.
#pragma once

#include <cstdint>
#include <map>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

namespace vlq::format {

// What is wrong with a file, as a clause to follow "cannot read <name>: ".
struct Damage : std::invalid_argument {
    using std::invalid_argument::invalid_argument;
};

// For messages: 1234567 as "1,234,567", and a file's text as a short run of printable ASCII.
std::string with_commas(uint64_t number);
std::string printable(const std::string& text);

// The JSON itself is parsed and written by the caller, with Python's library or with C++'s.
class Fields {
  public:
    struct Other {  // null, a list, an object or a number beyond int64
        std::string text;
    };
    using Value = std::variant<Other, bool, int64_t, double, std::string>;

    void set(const std::string& name, Value value) { items_[name] = std::move(value); }
    void set_count(const std::string& name, uint64_t count);  // at most 2^63 - 1 is kept
    const std::map<std::string, Value>& items() const { return items_; }

    // These throw Damage unless the field is there and has the type.
    bool flag(const std::string& name) const;
    int64_t integer(const std::string& name) const;
    uint64_t count(const std::string& name) const;  // not negative
    double real(const std::string& name) const;
    const std::string& text(const std::string& name) const;

    // The same by the type of a member, for visitors.
    void store(const std::string& name, bool value) { set(name, value); }
    void store(const std::string& name, size_t value) { set_count(name, value); }
    void store(const std::string& name, double value) { set(name, value); }
    void load(const std::string& name, bool& value) const { value = flag(name); }
    void load(const std::string& name, size_t& value) const { value = count(name); }
    void load(const std::string& name, double& value) const { value = real(name); }
    void load(const std::string& name, float& value) const { value = float(real(name)); }

    [[noreturn]] void refuse(const std::string& name, const std::string& expected) const;

  private:
    const Value* find(const std::string& name) const;
    template <class T>
    const T& get(const std::string& name, const char* type) const;

    std::map<std::string, Value> items_;
};

}  // namespace vlq::format
