#include "format/fields.h"

#include <algorithm>

namespace vlq::format {
namespace {

struct Show {
    std::string operator()(const Fields::Other& other) const { return printable(other.text); }
    std::string operator()(bool flag) const { return flag ? "true" : "false"; }
    std::string operator()(int64_t number) const { return std::to_string(number); }
    std::string operator()(double number) const { return printable(std::to_string(number)); }
    std::string operator()(const std::string& text) const { return "'" + printable(text) + "'"; }
};

}  // namespace

std::string with_commas(uint64_t number) {
    std::string digits = std::to_string(number);
    for (size_t end = digits.size(); end > 3; end -= 3) digits.insert(end - 3, ",");
    return digits;
}

std::string printable(const std::string& text) {
    constexpr size_t kMostCharacters = 40;
    std::string shown = text.substr(0, kMostCharacters);
    for (char& character : shown)
        if (character < ' ' || character > '~') character = '?';
    return shown;
}

void Fields::set_count(const std::string& name, uint64_t count) {
    set(name, int64_t(std::min<uint64_t>(count, INT64_MAX)));
}

const Fields::Value* Fields::find(const std::string& name) const {
    const auto found = items_.find(name);
    return found == items_.end() ? nullptr : &found->second;
}

void Fields::refuse(const std::string& name, const std::string& expected) const {
    const Value* const value = find(name);
    if (!value) throw Damage("its header has no " + name);
    throw Damage("its header has " + name + " = " + std::visit(Show(), *value) + ", not " +
                 expected);
}

template <class T>
const T& Fields::get(const std::string& name, const char* type) const {
    const T* const value = std::get_if<T>(find(name));
    if (!value) refuse(name, std::string("a valid ") + type);
    return *value;
}

bool Fields::flag(const std::string& name) const { return get<bool>(name, "bool"); }
int64_t Fields::integer(const std::string& name) const { return get<int64_t>(name, "int"); }
double Fields::real(const std::string& name) const { return get<double>(name, "float"); }

const std::string& Fields::text(const std::string& name) const {
    return get<std::string>(name, "str");
}

uint64_t Fields::count(const std::string& name) const {
    const int64_t value = integer(name);
    if (value < 0) refuse(name, "a count");
    return uint64_t(value);
}

}  // namespace vlq::format
