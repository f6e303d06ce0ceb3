#include "core/support/fork.h"

#include <atomic>
#include <chrono>
#include <thread>

namespace vlq {
namespace {

// Threads poll, since a child could inherit a mutex or a condition variable in any state.
constexpr std::chrono::microseconds kPause{100};
constexpr long kFrozen = 1L << 30;

std::atomic<long> changes{0};  // under way, plus kFrozen
thread_local long own_changes = 0;
thread_local bool has_frozen = false;

}  // namespace

void begin_change() {
    for (long seen = changes;;) {
        if (seen >= kFrozen && !has_frozen) {
            std::this_thread::sleep_for(kPause);
            seen = changes;
        } else if (changes.compare_exchange_weak(seen, seen + 1)) {
            break;
        }
    }
    ++own_changes;
}

void end_change() { --changes, --own_changes; }

void freeze() {
    for (long seen = own_changes; !changes.compare_exchange_strong(seen, seen + kFrozen);) {
        std::this_thread::sleep_for(kPause);
        seen = own_changes;
    }
    has_frozen = true;
}

void thaw() {
    if (has_frozen) changes -= kFrozen;
    has_frozen = false;
}

void forget_other_threads() { changes = own_changes, has_frozen = false; }

}  // namespace vlq
