// A value that is computed when it is first asked for.
#pragma once

#include <atomic>
#include <memory>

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

  private:
    mutable std::atomic<const T*> value_{nullptr};
};

}  // namespace vlq
