// The codebooks of an additive code, whose residual is a sum of m codewords of all d dimensions.
#pragma once

#include "core/model/panels.h"

namespace vlq {

class AdditiveCodebooks {
  public:
    static constexpr size_t kMostDimensions = 1024;

    AdditiveCodebooks() = default;
    // m x 16 x d values, which must outlive this.
    AdditiveCodebooks(const float* codewords, size_t m, size_t d);

    // The m x 16 table of <x, codeword> for each of n vectors. For `roughly`, see Panels.
    void products(size_t n, const float* x, bool roughly, float* out) const {
        const auto multiply = roughly ? &Panels::multiply_roughly : &Panels::multiply;
        (panels_.*multiply)(n, x, panels_.d(), out, m_ * kPanel);
    }

    // See PathSearch.
    const AlignedVector<float>& pairs() const { return pairs_; }

    // The sum of the codewords of PQ bytes that lie `stride` apart. It is the same on any machine.
    void sum(const uint8_t* pq, size_t stride, float* out) const;

  private:
    const float* codewords_ = nullptr;
    size_t m_ = 0;
    Panels panels_;
    AlignedVector<float> pairs_;
};

}  // namespace vlq
