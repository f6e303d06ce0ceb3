#include "core/encode/beam.h"

#include <algorithm>
#include <cmath>

#include "core/encode/encode.h"
#include "core/support/vectors.h"

namespace vlq {

Beam::Beam(const Model& model, size_t width, size_t n)
    : model_(model),
      d_(model.shape.d),
      width_(lines_to_try(model, width)),
      pq_bytes_(model.shape.pq_bytes()),
      refits_(width > 1),
      trials_(std::min(n, kTile) * width_),
      offsets_(std::min(n, kTile) * d_),
      directions_(refits_ && model.tables.parallel_weight > 0 ? offsets_.size() : 0),
      residuals_(trials_.size() * d_),
      products_(model.shape.ksub() * (model.tables.is_additive()
                                          ? PathSearch::kMostVectors * width_ * model.shape.m
                                          : std::max(kTile, 2 * model.shape.m + 1))),
      decoded_(d_),
      pq_(trials_.size() * pq_bytes_) {}

void Beam::encode(size_t n, const float* x, const idx_t* cells, uint8_t* codes) {
    model_.to_model_space(n, x, offsets_.data());
    if (!directions_.empty()) model_.directions_to_model_space(n, x, directions_.data(), nullptr);
    for (size_t i = 0; i < n; ++i) {
        if (i + 1 < n) prefetch_cell(size_t(cells[i + 1]));
        choose_lines(i, size_t(cells[i]), &trials_[i * width_]);
    }
    if (model_.tables.is_additive())
        search_additive_codes(n);
    else
        search_product_codes(n);
    for (size_t i = 0; i < n; ++i, codes += model_.shape.code_size()) {
        codes[Shape::kEdgeByte] = trials_[i].edge;
        codes[Shape::kLambdaByte] = trials_[i].lambda;
        std::copy_n(&pq_[i * pq_bytes_], pq_bytes_, codes + Shape::kPqByte);
        if (model_.shape.sq_bits) write_second_code(i, codes + model_.shape.second_byte());
    }
}

// These two leave each vector's best trial, and its PQ bytes, in the row of that vector.
void Beam::search_product_codes(size_t n) {
    quantize_residuals(n * width_);
    if (!refits_) return;
    for (size_t row = 0; row < n * width_; ++row) refit_lambda(row);
    for (size_t i = 0; i < n; ++i) {
        const Trial* first = &trials_[i * width_];
        trials_[i] = *std::min_element(first, first + width_,
                                       [](auto& a, auto& b) { return a.error < b.error; });
    }
    quantize_residuals(n);
    for (size_t row = 0; row < n; ++row) {
        if (!directions_.empty()) steer_code(row);
        refit_lambda(row);
    }
}

void Beam::search_additive_codes(size_t n) {
    constexpr size_t kTogether = PathSearch::kMostVectors;
    const size_t m = model_.shape.m;
    float errors[kTile * kPaths];
    for (size_t row = 0; row < n * width_; ++row) {
        write_residual(row);
        errors[row] = dot(&residuals_[row * d_], &residuals_[row * d_], d_);
    }
    uint8_t starts[kTile], indices[kTile][kMostAdditive] = {};
    for (size_t first = 0; first < n; first += kTogether) {
        const size_t count = std::min(kTogether, n - first), row = first * width_;
        model_.codeword_products(count * width_, &residuals_[row * d_], products_.data());
        kernels().search_paths({count, m, width_, errors + row, products_.data(),
                                model_.codeword_norms.data(), model_.additive.pairs().data()},
                               starts + first, indices[first]);
    }
    for (size_t i = 0; i < n; ++i) {
        const size_t best = i * width_ + starts[i];
        trials_[i] = trials_[best];
        std::memmove(&residuals_[i * d_], &residuals_[best * d_], d_ * sizeof(float));
        for (size_t byte = 0; byte < pq_bytes_; ++byte)
            pq_[i * pq_bytes_ + byte] =
                uint8_t(indices[i][2 * byte] | indices[i][2 * byte + 1] << 4);
        if (refits_) refit_lambda(i);
    }
}

uint8_t Beam::lambda_byte(float lambda) const {
    const unsigned stride = model_.lambda_stride();
    const float step = model_.tables.lambda_step * float(stride);
    const float level = (lambda - model_.tables.lambda_min) / step + 0.5f;
    return level > 0 ? uint8_t(unsigned(std::min(level, float(255 / stride))) * stride) : 0;
}

void Beam::prefetch_centroid(size_t cell) const {
    prefetch(model_.centroid(cell), std::min<size_t>(d_ * sizeof(float), 512));
}

void Beam::prefetch_cell(size_t cell) const {
    const size_t nedge = model_.shape.nedge;
    prefetch_centroid(cell);
    prefetch(&model_.tables.edges[cell * nedge], nedge * sizeof(int32_t));
    model_.prefetch_edge_norms(cell);
}

// With t = <x - c, s - c>, a line's nearest point is at lambda = t / |s - c|^2, and is nearer to
// x than c is by lambda * t. A ray ends at c.
void Beam::choose_lines(size_t vector, size_t cell, Trial* trials) {
    const size_t nedge = model_.shape.nedge;
    const float* c = model_.centroid(cell);
    float* offset = &offsets_[vector * d_];
#pragma omp simd
    for (size_t i = 0; i < d_; ++i) offset[i] -= c[i];

    float lambdas[256], losses[256];
    uint32_t ranks[256];
    const CentroidRows& centroids = model_.centroid_rows();
    centroids.prepare(offset, offset_);
    centroids.products(offset_, &model_.tables.edges[cell * nedge], nedge, lambdas);
    const float own = dot(offset, c, d_), least_t = model_.tables.rays ? 0 : -INFINITY;
    const float* norms = model_.edge_norms(cell);
#pragma omp simd
    for (size_t edge = 0; edge < nedge; ++edge) {
        const float along = lambdas[edge] - own, t = along < least_t ? least_t : along;
        lambdas[edge] = t / (norms[edge] > 0 ? norms[edge] : INFINITY);
        const float gain = lambdas[edge] * t;
        losses[edge] = gain > 0 ? -gain : 0;  // never NaN
    }
    const size_t padded = round_up(nedge, kPanel);
    std::fill(losses + nedge, losses + padded, INFINITY);
    kernels().count_below(losses, padded, ranks);

    uint8_t in_order[256];
    uint8_t equals[256] = {};  // lines that tie share a rank, and follow it in their own order
    for (size_t edge = 0; edge < nedge; ++edge) {
        const size_t rank = ranks[edge] + equals[ranks[edge]]++;
        in_order[rank] = uint8_t(edge);
    }
    for (size_t rank = 0; rank < width_; ++rank) {
        const uint8_t edge = in_order[rank];
        trials[rank] = {vector, cell, edge, lambda_byte(lambdas[edge]), 0};
        prefetch_centroid(model_.neighbour(cell, edge));
    }
}

void Beam::write_residual(size_t row) {
    const Trial& trial = trials_[row];
    const float* c = model_.centroid(trial.cell);
    const float* s = model_.centroid(model_.neighbour(trial.cell, trial.edge));
    const float *offset = &offsets_[trial.vector * d_], lambda = model_.lambda(trial.lambda);
    const float per_gain = 1 / model_.gain(trial.cell);
    float* residual = &residuals_[row * d_];
#pragma omp simd
    for (size_t i = 0; i < d_; ++i) residual[i] = (offset[i] - lambda * (s[i] - c[i])) * per_gain;
}

void Beam::quantize_residuals(size_t rows) {
    const Shape& shape = model_.shape;
    const size_t ksub = shape.ksub(), per_byte = 8 / shape.nbits;
    for (size_t row = 0; row < rows; ++row) write_residual(row);
    std::fill_n(pq_.data(), rows * pq_bytes_, 0);
    for (size_t j = 0; j < shape.m; ++j) {
        const size_t byte = j / per_byte, shift = j % per_byte * 4,
                     first = shape.first_dimension(j);
        for (size_t begin = 0; begin < rows; begin += kTile) {
            const size_t count = std::min(kTile, rows - begin);
            uint32_t nearest[kTile];
            model_.codebook_panels[j].multiply(count, residuals_.data() + begin * d_ + first, d_,
                                               products_.data(), ksub);
            kernels().nearest(products_.data(), count, ksub, &model_.codeword_norms[j * ksub],
                              nearest);
            for (size_t i = 0; i < count; ++i)
                pq_[(begin + i) * pq_bytes_ + byte] |= uint8_t(nearest[i] << shift);
        }
    }
}

// Trades a little error across x for less along it, one sub-quantizer at a time.
void Beam::steer_code(size_t row) {
    const Shape& shape = model_.shape;
    const size_t ksub = shape.ksub(), entries = shape.m * ksub;
    const float *residual = &residuals_[row * d_], *u = &directions_[trials_[row].vector * d_];
    const float half_weight = model_.tables.parallel_weight / 2;
    float *fits = products_.data(), *alongs = fits + entries, *weighted = alongs + entries;
    model_.codeword_products(1, residual, fits);
    model_.codeword_products(1, u, alongs);

    uint8_t* pq = &pq_[row * pq_bytes_];
    float parallel = dot(residual, u, d_);  // <e, u>
    for (size_t j = 0; j < shape.m; ++j) parallel -= alongs[j * ksub + model_.pq_index(pq, j)];
    for (int sweep = 0; sweep < kSteeringSweeps; ++sweep)
        for (size_t j = 0; j < shape.m; ++j) {
            const float *fit = fits + j * ksub, *along = alongs + j * ksub;
            const size_t old = model_.pq_index(pq, j);
            const float rest = parallel + along[old];
#pragma omp simd
            for (size_t i = 0; i < ksub; ++i)
                weighted[i] = fit[i] - half_weight * (rest - along[i]) * (rest - along[i]);
            uint32_t best;
            kernels().nearest(weighted, 1, ksub, &model_.codeword_norms[j * ksub], &best);
            parallel = rest - along[best];
            pq[j * shape.nbits / 8] ^= uint8_t((old ^ best) << (j * shape.nbits % 8));
        }
}

// Moving lambda by `move` takes move * v off the error e, for v = s - c.
void Beam::refit_lambda(size_t row) {
    Trial& trial = trials_[row];
    const float* c = model_.centroid(trial.cell);
    const float* s = model_.centroid(model_.neighbour(trial.cell, trial.edge));
    const float* residual = &residuals_[row * d_];
    float* e = decoded_.data();
    model_.add_residual(residual, -1, &pq_[row * pq_bytes_], 1, e);

    float ee = dot(e, e, d_), ev = sum_over(d_, [=](size_t i) { return e[i] * (s[i] - c[i]); });
    const float gain = model_.gain(trial.cell);
    ee *= gain * gain;
    ev *= gain;
    float vv = model_.edge_norms(trial.cell)[trial.edge];
    if (!directions_.empty()) {
        const float *u = &directions_[trial.vector * d_], weight = model_.tables.parallel_weight;
        const float eu = dot(e, u, d_);
        const float vu = sum_over(d_, [=](size_t i) { return u[i] * (s[i] - c[i]); });
        ee += weight * eu * eu;
        ev += weight * eu * vu;
        vv += weight * vu * vu;
    }
    const float before = model_.lambda(trial.lambda);
    if (vv > 0) trial.lambda = lambda_byte(before + ev / vv);
    const float move = model_.lambda(trial.lambda) - before;
    trial.error = ee + move * (move * vv - 2 * ev);
}

void Beam::write_second_code(size_t row, uint8_t* code) {
    const Trial& trial = trials_[row];
    const uint8_t* pq = &pq_[row * pq_bytes_];
    write_residual(row);
    float* coded = decoded_.data();
    model_.add_residual(&residuals_[row * d_], -1, pq, 1, coded);
    const float* c = model_.centroid(trial.cell);
    // The queries to which x matters lie near x, its centroid and the mean. These three span those.
    const size_t at = trial.vector * d_;
    const float* u = directions_.empty() ? nullptr : &directions_[at];
    const float* guides[SecondCode::kGuides] = {u, &offsets_[at], c};
    model_.second_code.encode(coded, u ? guides : nullptr, code);
    if (!model_.shape.has_bias()) return;

    std::fill_n(coded, d_, 0);
    model_.add_residual(coded, 1, pq, 1, coded);
    model_.second_code.add_to(code, coded);
    const float* s = model_.centroid(model_.neighbour(trial.cell, trial.edge));
    const float lambda = model_.lambda(trial.lambda);
    const float length = model_.edge_norms(trial.cell)[trial.edge];
    SecondCode::set_bias(code, (lambda * lambda - lambda) * length + sum_over(d_, [=](size_t i) {
                                   return coded[i] *
                                          (coded[i] + 2 * (c[i] + lambda * (s[i] - c[i])));
                               }));
}

}  // namespace vlq
