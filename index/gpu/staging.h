// A caller's array, for code that works on the host. One in device memory is copied.
#pragma once

#include <vector>

#include "index/gpu/placement.h"

namespace vlq {

template <class T>
class Input {
  public:
    Input(Placement& placement, const T* array, size_t n) : array_(array) {
        if (!n || !placement.is_on_device(array)) return;
        copy_.resize(n);
        const Placement::Turn turn(placement);
        turn.stream().download(copy_.data(), array, n);
        turn.stream().wait();
    }

    const T* get() const { return copy_.empty() ? array_ : copy_.data(); }
    operator const T*() const { return get(); }

  private:
    const T* array_;
    std::vector<T> copy_;
};

template <class T>
class Output {
  public:
    Output(Placement& placement, T* array, size_t n, bool read_first = false)
        : placement_(placement), array_(array), copy_(n && placement.is_on_device(array) ? n : 0) {
        if (!read_first || copy_.empty()) return;
        const Placement::Turn turn(placement);
        turn.stream().download(copy_.data(), array, n);
        turn.stream().wait();
    }

    operator T*() { return copy_.empty() ? array_ : copy_.data(); }

    void store() {
        if (copy_.empty()) return;
        const Placement::Turn turn(placement_);
        turn.stream().upload(array_, copy_.data(), copy_.size());
        turn.stream().wait();
    }

  private:
    Placement& placement_;
    T* array_;
    std::vector<T> copy_;
};

}  // namespace vlq
