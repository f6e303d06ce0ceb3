// A file's JSON, to and from what format/ takes.
#pragma once

#include <nlohmann/json.hpp>

#include "format/fields.h"

namespace vlq::io {

using Json = nlohmann::json;

format::Fields fields_of(const Json& object);  // none for anything but an object
Json to_json(const format::Fields& fields);

// These throw format::Damage unless the member is there and has the type.
const Json& object_at(const Json& object, const char* name);
const Json& list_at(const Json& object, const char* name);

}  // namespace vlq::io
