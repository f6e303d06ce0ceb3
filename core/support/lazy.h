// A value that is computed when it is first asked for.
#pragma once

#include <atomic>
#include <memory>

#include "core/support/fork.h"

namespace vlq {

// There is no lock that a forked child could inherit held. Threads that ask together may each
// compute the value, and all then use the first.
template <class T>
class Lazy {
  public:
    ~Lazy() { delete value_.load(); }

    template <class Compute>
    const T& get(Compute compute) const {
        const T* known = value_.load(std::memory_order_acquire);
        if (known) return *known;
        auto fresh = std::make_unique<const T>(compute());
        return value_.compare_exchange_strong(known, fresh.get()) ? *fresh.release() : *known;
    }

    // For a large value that every thread of a loop asks for: one computes it while the rest wait.
    // `compute` must start no threads.
    template <class Compute>
    const T& get_alone(Compute compute) const {
        if (const T* known = value_.load(std::memory_order_acquire)) return *known;
        const std::lock_guard lock(mutex_);
        return get(compute);
    }

  private:
    mutable Mutex mutex_;
    mutable std::atomic<const T*> value_{nullptr};
};

}  // namespace vlq
