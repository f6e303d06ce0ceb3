#include "io/json.h"

namespace vlq::io {
namespace {

using format::Fields;

Fields::Value value_of(const Json& value) {
    if (value.is_boolean()) return value.get<bool>();
    if (value.is_number_float()) return value.get<double>();
    if (value.is_string()) return value.get<std::string>();
    if (!value.is_number()) return Fields::Other{value.type_name()};
    if (value.is_number_unsigned() && value.get<uint64_t>() > uint64_t(INT64_MAX))
        return Fields::Other{"a number beyond 64 bits"};
    return value.get<int64_t>();
}

struct ToJson {
    Json operator()(const Fields::Other&) const { return nullptr; }
    template <class Value>
    Json operator()(const Value& value) const {
        return value;
    }
};

const Json& member(const Json& object, const char* name, Json::value_t type, const char* what) {
    const auto found = object.find(name);
    if (found == object.end() || found->type() != type) fields_of(object).refuse(name, what);
    return *found;
}

}  // namespace

Fields fields_of(const Json& object) {
    Fields fields;
    if (!object.is_object()) return fields;
    for (const auto& item : object.items()) fields.set(item.key(), value_of(item.value()));
    return fields;
}

Json to_json(const Fields& fields) {
    Json object = Json::object();
    for (const auto& [name, value] : fields.items()) object[name] = std::visit(ToJson(), value);
    return object;
}

const Json& object_at(const Json& object, const char* name) {
    return member(object, name, Json::value_t::object, "an object");
}

const Json& list_at(const Json& object, const char* name) {
    return member(object, name, Json::value_t::array, "a list");
}

}  // namespace vlq::io
