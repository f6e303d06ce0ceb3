#include "core/search/paper_scan.h"

#include <cmath>

#include "core/store/block_view.h"

namespace vlq {

// score = (1 - lambda) score(c) + lambda score(s)       from the coarse step
//       + factor <y, r>                                 from the query's table
//       + (lambda^2 - lambda) |c - s|^2 + |r|^2         L2 only, from the model
//       + 2 (1 - lambda) <c, r> + 2 lambda <s, r>       L2 only: 2m lookups in the large table
void paper_scan(const Model& model, const LineSelector& lines, const Query& query,
                const Block* blocks, size_t n, float* scores) {
    const Shape& shape = model.shape;
    const size_t ksub = shape.ksub(), entries = shape.m * ksub;
    const float* large = shape.has_bias() ? model.centroid_products().data() : nullptr;
    for (const Block* block = blocks; block < blocks + n; ++block, scores += kBlock) {
        const Pick pick{block->region};
        const size_t cell = lines.probe(pick).cell;
        const size_t c = cell * entries, s = model.neighbour(cell, pick.edge()) * entries;
        const float edge_norm = model.edge_norms(cell)[pick.edge()];
        const BlockView<const uint8_t> view{model.layout, block->data, block->size};
        for (size_t lane = 0; lane < view.size; ++lane) {
            float yr = 0, rr = 0, cr = 0, sr = 0;
            for (size_t j = 0; j < shape.m; ++j) {
                const size_t at = j * ksub + model.pq_index(view.pq(lane), j, view.size);
                yr += query.products[at];
                if (large) rr += model.codeword_norms[at], cr += large[c + at], sr += large[s + at];
            }
            const uint8_t byte = view.lambda(lane);
            const float lambda = model.lambda(byte);
            scores[lane] = block->base + block->slope * byte + query.factor * yr;
            if (large)
                scores[lane] +=
                    (lambda * lambda - lambda) * edge_norm + rr + 2 * (cr + lambda * (sr - cr));
        }
        std::fill(scores + view.size, scores + kBlock, INFINITY);
    }
}

}  // namespace vlq
