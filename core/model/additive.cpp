#include "core/model/additive.h"

#include "core/support/vectors.h"

namespace vlq {

AdditiveCodebooks::AdditiveCodebooks(const float* codewords, size_t m, size_t d)
    : codewords_(codewords),
      m_(m),
      panels_(codewords, m * kPanel, d),
      pairs_(kPanel * kPanel * m * (m - 1) / 2) {
    panels_.keep_rounded(Panels::kLeastIfTall);
    float* pair = pairs_.data();
    for (size_t j = 0; j < m; ++j)
        for (size_t earlier = 0; earlier < j * kPanel; ++earlier)
            for (size_t own = j * kPanel; own < (j + 1) * kPanel; ++own)
                *pair++ = 2 * dot(codewords + earlier * d, codewords + own * d, d);
}

void AdditiveCodebooks::sum(const uint8_t* pq, size_t stride, float* out) const {
    const size_t d = panels_.d();
    const float* rows[kMostAdditive];
    for (size_t j = 0; j < m_; ++j)
        rows[j] = codewords_ + (j * kPanel + (pq[j / 2 * stride] >> (j % 2 * 4) & 15)) * d;
    kernels().sum_rows(rows, m_, d, out);
}

}  // namespace vlq
