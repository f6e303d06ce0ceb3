#include "index/gpu/resources.h"

#include <map>

namespace vlq {
namespace {

std::shared_ptr<std::mutex> mutex_of(const void* object, int device) {
    static auto& known = *new std::map<std::pair<const void*, int>, std::weak_ptr<std::mutex>>;
    static std::mutex mutex;
    const std::lock_guard lock(mutex);
    for (auto entry = known.begin(); entry != known.end();)
        entry = entry->second.expired() ? known.erase(entry) : std::next(entry);
    std::weak_ptr<std::mutex>& entry = known[{object, device}];
    if (auto found = entry.lock()) return found;
    auto made = std::make_shared<std::mutex>();
    entry = made;
    return made;
}

}  // namespace

Resources::Resources(const void* object, int device) : mutex_(mutex_of(object, device)) {}

}  // namespace vlq
