// The rotation into model space.
#pragma once

#include "core/model/panels.h"

namespace vlq {

class Rotation {
  public:
    Rotation() = default;  // the identity
    // With a rank of 0, `table` is the d x d matrix. Otherwise it is two matrices of rank x d, A
    // and then B, and the rotation is I + B^T A, whose cost is linear in d.
    Rotation(const float* table, size_t d, size_t rank, bool inverse);

    // Rotates n rows of d in place. For `roughly`, see Panels.
    void apply(size_t n, float* x, bool roughly = false) const;
    void keep_rounded() { first_.keep_rounded(), second_.keep_rounded(); }

  private:
    size_t d_ = 0, rank_ = 0;
    Panels first_, second_;
};

}  // namespace vlq
