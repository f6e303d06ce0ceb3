#include "python/abi/fields.h"

#include <malloc.h>

#include <map>
#include <stdexcept>

namespace vlq::abi {
namespace {

struct Place {
    size_t offset, bytes;
};
std::map<std::string, Place> places;

}  // namespace

void set_field(const std::string& name, size_t offset, size_t bytes) {
    places[name] = {offset, bytes};
}

size_t allocation_size(void* object) { return malloc_usable_size(object); }

std::optional<size_t> field_offset(const char* name, size_t bytes, Presence presence) {
    const auto place = places.find(name);
    if (place == places.end() && presence == kOptional) return std::nullopt;
    if (place == places.end() || (place->second.bytes && place->second.bytes != bytes))
        throw std::runtime_error(std::string(name) + " is missing or has another type");
    return place->second.offset;
}

}  // namespace vlq::abi
