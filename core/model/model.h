// A trained line quantizer and product quantizer, with what is derived from them.
#pragma once

#include <vector>

#include "core/model/additive.h"
#include "core/model/cell_groups.h"
#include "core/model/centroid_rows.h"
#include "core/model/compact.h"
#include "core/model/rotation.h"
#include "core/model/second_code.h"
#include "core/model/shape.h"
#include "core/model/tables.h"
#include "core/support/lazy.h"
#include "core/support/prefetch.h"

namespace vlq {

// Immutable, so indexes and threads share one freely.
class Model {
  public:
    // Throws std::invalid_argument if a table has the wrong size or an impossible value. It starts
    // no threads, so that a server may load an index and then fork.
    Model(const Shape& shape, Tables tables);

    const Shape shape;
    const Tables tables;
    const BlockLayout layout;

    std::vector<float> centroid_norms;        // nlist: |c|^2, then infinity up to a whole panel
    std::vector<float> codeword_norms;        // m x ksub
    std::vector<uint32_t> codeword_energies;  // the same in whole units of energy_unit
    double energy_unit;

    // Cells are probed in the order of their centroid's score plus this, which is padded like
    // centroid_norms, or empty for none. Vectors are stored by L2, and a diffuse cell has a short
    // centroid, so by its product alone it would come last even for its own vectors. For a unit
    // query y, a cell's length L and its centroid c, taken from the input's origin,
    //   -<y, c> + (|c|^2 - L^2) / 2L  =  |L y - c|^2 / 2L - L.
    // Among vectors of one length that is the order by L2. Otherwise longer ones come first.
    std::vector<float> probe_offsets;

    SecondCode second_code;
    Rotation rotation, inverse_rotation;
    Rotation query_map;                   // the identity, unless the tables have one
    std::vector<Panels> codebook_panels;  // m, unless the code is additive
    AdditiveCodebooks additive;

    size_t padded_cells() const { return round_up(shape.nlist, kPanel); }
    const float* centroid(size_t cell) const { return &tables.centroids[cell * shape.d]; }
    size_t neighbour(size_t cell, size_t edge) const {
        return size_t(tables.edges[cell * shape.nedge + edge]);
    }
    const float* codeword(size_t j, size_t index) const {
        return &tables.codebooks[(j * shape.ksub() + index) * codeword_size_];
    }
    uint8_t gain_byte(size_t cell) const {
        return tables.is_additive() ? tables.gains[cell] : kUnitGain;
    }
    float gain(size_t cell) const { return float(gain_byte(cell)) / kUnitGain; }
    float lambda(uint8_t byte) const { return tables.lambda_min + tables.lambda_step * byte; }
    // Lambda bytes are multiples of this.
    unsigned lambda_stride() const { return tables.compact ? compact::kLambdaStride : 1; }

    // Sub-quantizer j's index in PQ bytes that lie `stride` apart.
    size_t pq_index(const uint8_t* pq, size_t j, size_t stride = 1) const {
        return shape.nbits == 8 ? pq[j * stride] : (pq[j / 2 * stride] >> (j % 2 * 4)) & 15;
    }

    // Values are clamped to +-kLargest before the rotation, so that no distance overflows.
    static constexpr float kLargest = 1e12f;
    void to_model_space(size_t n, const float* x, float* out) const;  // `out` may be x
    void from_model_space(size_t n, float* x) const;                  // in place

    // Unit vectors along x, rotated but not centred, as an inner product needs them. A zero vector
    // stays zero. `norms`, if given, receives what each was divided by.
    void directions_to_model_space(size_t n, const float* x, float* out, double* norms,
                                   bool roughly = false) const;

    // The m x ksub table of <x, codeword> for each vector in model space.
    void codeword_products(size_t n, const float* x, float* out) const;

    // out = x + factor * the codewords of PQ bytes that lie `stride` apart. `out` may be x.
    void add_residual(const float* x, float factor, const uint8_t* pq, size_t stride,
                      float* out) const;

    // One code's reconstruction, in model space.
    void reconstruct(size_t cell, const uint8_t* code, float* out) const;

    // (lambda^2 - lambda) |c - s|^2 + |r|^2 + 2 <anchor, r>, as it is stored.
    uint16_t bias(size_t cell, const uint8_t* code) const;

    // The rest is derived by its first call, so that an index opens fast: these two a cell at a
    // time. The nedge values of |c - s|^2, which may be 0, and the unit of the cell's stored
    // biases.
    const float* edge_norms(size_t cell) const {
        bias_scale(cell);
        return &edge_norms_[cell * shape.nedge];
    }
    float bias_scale(size_t cell) const {
        const float known = bias_scales_[cell].load(std::memory_order_acquire);
        return known > 0 ? known : measure_edges(cell);
    }
    void prefetch_edge_norms(size_t cell) const {
        prefetch(&edge_norms_[cell * shape.nedge], shape.nedge * sizeof(float));
    }
    const Panels& centroid_panels() const;
    const CentroidRows& centroid_rows() const;
    // A score whose terms are as large as |y|^2 is off by at most about this share of that.
    float float_error() const { return centroid_rows().are_bytes() ? 0x1p-15f : 0x1p-19f; }
    // The paper kernel's nlist x m x ksub table of <c, codeword>, and what the fast coarse step
    // starts from.
    const std::vector<float>& centroid_products() const;
    const CellGroups& cell_groups() const;

  private:
    float measure_edges(size_t cell) const;  // returns its bias_scale

    const size_t codeword_size_;
    double longest_residual_;  // at a gain of 1
    const std::unique_ptr<float[]> edge_norms_;
    mutable std::vector<std::atomic<float>> bias_scales_;  // 0 until the cell is measured
    mutable Mutex edges_mutex_;
    Lazy<Panels> centroid_panels_;
    Lazy<CentroidRows> centroid_rows_;
    AlignedVector<float> codeword_panel_;  // with 4 bits: row i is every codebook's codeword i
    Lazy<std::vector<float>> centroid_products_;
    Lazy<CellGroups> cell_groups_;
};

}  // namespace vlq
