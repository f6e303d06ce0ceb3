#include "python/index/lock.h"

#include <algorithm>
#include <stdexcept>
#include <vector>

namespace vlq {
namespace {

struct Hold {
    const Lock* lock;
    bool writing;
    size_t depth;
};
thread_local std::vector<Hold> holds;

auto find_hold(const Lock* lock) {
    return std::find_if(holds.begin(), holds.end(), [=](const Hold& h) { return h.lock == lock; });
}

}  // namespace

bool Lock::is_held() const { return find_hold(this) != holds.end(); }

void Lock::acquire(bool writing) {
    if (const auto hold = find_hold(this); hold != holds.end()) {
        if (writing && !hold->writing)
            throw std::runtime_error(
                "the index cannot be changed from inside a call that is reading it, such as a "
                "search or write_index");
        ++hold->depth;
        return;
    }
    holds.push_back({this, writing, 1});
    const std::lock_guard turn(queue_);
    writing ? mutex_.lock() : mutex_.lock_shared();
}

void Lock::release() {
    const auto hold = find_hold(this);
    if (hold == holds.end()) throw std::logic_error("this thread does not hold the lock");
    if (--hold->depth) return;
    hold->writing ? mutex_.unlock() : mutex_.unlock_shared();
    holds.erase(hold);
}

}  // namespace vlq
