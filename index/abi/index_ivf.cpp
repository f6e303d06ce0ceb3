#include "index/abi/index_ivf.h"

#include <algorithm>

namespace vlq::abi {

// Faiss's own runs in a parallel loop, where an unknown id would end the process.
void IndexIVF::compute_residual_n(idx_t n, const float* x, float* residuals,
                                  const idx_t* ids) const {
    reconstruct_batch(n, ids, residuals);
    std::transform(x, x + size_t(n) * base().d(), residuals, residuals, std::minus<>());
}

}  // namespace vlq::abi
