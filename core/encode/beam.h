// One thread's encoder: tries several lines for each vector of a tile. See encode().
#pragma once

#include <vector>

#include "core/model/model.h"

namespace vlq {

class Beam {
  public:
    static constexpr size_t kTile = 24;

    // Holds scratch memory for min(n, kTile) vectors at a time.
    Beam(const Model& model, size_t width, size_t n);

    void encode(size_t n, const float* x, const idx_t* cells, uint8_t* codes);

  private:
    // One way to encode one vector. Its residual and PQ bytes are the same row of residuals_, pq_.
    // The residual is divided by the cell's gain.
    struct Trial {
        size_t vector, cell;
        uint8_t edge, lambda;
        float error;
    };

    void search_product_codes(size_t n);
    void search_additive_codes(size_t n);
    uint8_t lambda_byte(float lambda) const;
    void prefetch_centroid(size_t cell) const;
    void prefetch_cell(size_t cell) const;
    void choose_lines(size_t vector, size_t cell, Trial* trials);
    void write_residual(size_t row);
    void quantize_residuals(size_t rows);
    void steer_code(size_t row);
    void refit_lambda(size_t row);
    void write_second_code(size_t row, uint8_t* code);

    const Model& model_;
    const size_t d_, width_, pq_bytes_;
    const bool refits_;
    std::vector<Trial> trials_;
    AlignedVector<float> offsets_;     // x - c, for each vector
    AlignedVector<float> directions_;  // u, for each vector, if parallel error is weighted
    AlignedVector<float> residuals_, products_, decoded_;
    CentroidRows::Vector offset_;
    std::vector<uint8_t> pq_;
};

}  // namespace vlq
