#include "core/model/model.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <stdexcept>
#include <string>

#include "core/support/half.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

void check_table(const char* name, const std::vector<float>& table, size_t size, float largest) {
    if (table.size() != size)
        throw std::invalid_argument(std::string("the table of ") + name + " has " +
                                    std::to_string(table.size()) + " values, not " +
                                    std::to_string(size));
    for (size_t i = 0; i < size; ++i)
        if (!(std::abs(table[i]) <= largest))
            throw std::invalid_argument(std::string("the table of ") + name +
                                        " has an impossible value at " + std::to_string(i) + ": " +
                                        std::to_string(table[i]));
}

void require(bool holds, const char* name, double value) {
    if (!holds)
        throw std::invalid_argument(std::string(name) + " cannot be " + std::to_string(value));
}

void check_additive(const Shape& shape, const Tables& tables) {
    if (!tables.compact) throw std::invalid_argument("an additive code needs compact records");
    require(shape.m <= kMostAdditive, "an additive code's m", double(shape.m));
    require(shape.d <= AdditiveCodebooks::kMostDimensions, "an additive code's d", double(shape.d));
    require(tables.gains.size() == shape.nlist, "the number of gains", double(tables.gains.size()));
    for (uint8_t gain : tables.gains) require(gain > 0, "a gain", gain);
}

Tables checked(const Shape& shape, Tables tables) {
    constexpr float kLargestEntry = 1e15f, kLargestLambda = 1e4f, kLargestMapEntry = 1e6f;
    shape.check();
    const size_t d = shape.d;
    check_table("means", tables.mean, d, std::numeric_limits<float>::max());
    const size_t rank = tables.rotation_rank;
    require(rank <= d, "the rotation's rank", double(rank));
    const bool inner_product = shape.metric == Metric::inner_product;
    if (!tables.query_map.empty()) {
        require(rank == 0, "with a query map, the rotation's rank", double(rank));
        check_table("query map", tables.query_map, inner_product ? d * d : 0, kLargestMapEntry);
    }
    if (!tables.cell_lengths.empty())
        check_table("cell lengths", tables.cell_lengths, shape.nlist, 1e30f);
    if (rank || !tables.rotation.empty() || !tables.query_map.empty())
        check_table("rotations", tables.rotation, (rank ? 2 * rank : d) * d, rank ? 2.01f : 1.01f);
    check_table("centroids", tables.centroids, shape.nlist * d, kLargestEntry);
    check_table("codebooks", tables.codebooks,
                shape.m * shape.ksub() * shape.codeword_size(tables.is_additive()), kLargestEntry);
    if (tables.compact && (inner_product || shape.nbits != 4 || shape.sq_bits))
        throw std::invalid_argument("compact records need L2, 4 bits and no second code");
    if (tables.is_additive()) check_additive(shape, tables);
    require(tables.edges.size() == shape.nregion(), "the number of edges",
            double(tables.edges.size()));
    for (int32_t s : tables.edges) require(size_t(s) < shape.nlist, "an edge's neighbour", s);
    require(std::isnormal(tables.scale) && tables.scale > 0, "the scale", tables.scale);
    require(std::abs(tables.lambda_min) <= kLargestLambda, "lambda_min", tables.lambda_min);
    require(tables.lambda_step > 0 && tables.lambda_step <= kLargestLambda, "lambda_step",
            tables.lambda_step);
    require(tables.parallel_weight >= 0 && tables.parallel_weight <= 1e6f, "parallel_weight",
            tables.parallel_weight);
    require(tables.usual_error >= 0 && std::isfinite(tables.usual_error), "usual_error",
            tables.usual_error);
    return tables;
}

BlockLayout layout_of(const Shape& shape, const Tables& tables) {
    const size_t pq_bytes = shape.pq_bytes();
    if (tables.compact) return {Record::compact, pq_bytes, 0, pq_bytes + 2};
    if (shape.has_bias()) return {Record::lambda_and_bias, pq_bytes, 1, pq_bytes + 3};
    return {Record::lambda, pq_bytes, 1, pq_bytes + 1};
}

// No residual of the codebooks is longer. Those of a product quantizer are orthogonal.
double longest_residual(const Model& model) {
    double squares = 0, lengths = 0;
    for (size_t j = 0; j < model.shape.m; ++j) {
        const float* norms = &model.codeword_norms[j * model.shape.ksub()];
        const double largest = *std::max_element(norms, norms + model.shape.ksub());
        squares += largest;
        lengths += std::sqrt(largest);
    }
    return model.tables.is_additive() ? lengths : std::sqrt(squares);
}

// A power of two that keeps every possible bias of the cell within float16. It depends on no
// stored vector, so a vector has the same bias in every shard and in any order of adding.
float scale_for_biases(const Model& model, size_t cell, const float* norms, double residual) {
    const double edge = std::sqrt(*std::max_element(norms, norms + model.shape.nedge));
    const double lambda = std::max(std::abs(model.lambda(0)), std::abs(model.lambda(255)));
    const double anchor = std::sqrt(model.centroid_norms[cell]) + lambda * edge;
    const double bound = (lambda + 1) * lambda * edge * edge + (residual + 2 * anchor) * residual;
    return std::ldexp(1.f, std::ilogb(std::clamp(bound, 1e-30, 1e38)) - 14);
}

std::vector<float> offsets_by_length(const Model& model) {
    const size_t d = model.shape.d;
    std::vector<float> origin(d), offsets(model.padded_cells(), INFINITY);
    model.to_model_space(1, origin.data(), origin.data());
    for (size_t cell = 0; cell < model.shape.nlist; ++cell) {
        const float* c = model.centroid(cell);
        double square = 0;
#pragma omp simd reduction(+ : square)
        for (size_t i = 0; i < d; ++i)
            square += (double(c[i]) - origin[i]) * (double(c[i]) - origin[i]);
        const double length = std::max<double>(model.tables.cell_lengths[cell], std::sqrt(square));
        offsets[cell] = length > 0 ? float((square - length * length) / (2 * length)) : 0;
    }
    return offsets;
}

// These two give |r|^2 + 2 <anchor, r>. A product code's comes straight from its codewords, as
// decoding first would cost more than the sum does.
float product_terms(const Model& model, const float* c, const float* s, float along,
                    const uint8_t* pq) {
    const Shape& shape = model.shape;
    const size_t dsub = shape.dsub();
    constexpr size_t kLanes = 4;
    float lanes[kLanes] = {}, rest = 0;
    const float* words = model.tables.codebooks.data();
    for (size_t j = 0; j < shape.m; ++j, words += shape.ksub() * dsub) {
        const size_t width = model.codebook_panels[j].d();
        const float* r = words + model.pq_index(pq, j) * dsub;
        const auto term = [=](size_t i) {
            return r[i] * (r[i] + 2 * (c[i] + along * (s[i] - c[i])));
        };
        size_t i = 0;
        for (; i + kLanes <= width; i += kLanes) {
#pragma omp simd
            for (size_t lane = 0; lane < kLanes; ++lane) lanes[lane] += term(i + lane);
        }
        for (; i < width; ++i) rest += term(i);
        c += width, s += width;
    }
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]) + rest;
}

float additive_terms(const Model& model, const float* c, const float* s, float along,
                     const uint8_t* pq, float gain) {
    float sum[AdditiveCodebooks::kMostDimensions];
    model.additive.sum(pq, 1, sum);
    return sum_over(model.shape.d, [&](size_t i) {
        const float r = gain * sum[i];
        return r * (r + 2 * (c[i] + along * (s[i] - c[i])));
    });
}

}  // namespace

Model::Model(const Shape& shape_in, Tables tables_in)
    : shape(shape_in),
      tables(checked(shape_in, std::move(tables_in))),
      layout(layout_of(shape, tables)),
      second_code(shape, tables.second, tables.has_plain_second_code),
      codeword_size_(shape.codeword_size(tables.is_additive())),
      edge_norms_(new float[shape.nregion()]),
      bias_scales_(shape.nlist) {
    const size_t d = shape.d, ksub = shape.ksub(), dsub = shape.dsub();
    if (!tables.rotation.empty()) {
        rotation = Rotation(tables.rotation.data(), d, tables.rotation_rank, false);
        const auto& transposed_inverse =
            tables.query_map.empty() ? tables.rotation : tables.query_map;
        inverse_rotation = Rotation(transposed_inverse.data(), d, tables.rotation_rank, true);
    }
    if (!tables.query_map.empty()) query_map = Rotation(tables.query_map.data(), d, 0, false);
    if (shape.metric == Metric::inner_product) {
        rotation.keep_rounded();
        if (!tables.cell_lengths.empty()) probe_offsets = offsets_by_length(*this);
    }
    if (tables.is_additive()) additive = AdditiveCodebooks(tables.codebooks.data(), shape.m, d);
    for (size_t j = 0; j < shape.m; ++j) {
        const size_t part = shape.first_dimension(j + 1) - shape.first_dimension(j);
        const size_t width = tables.is_additive() ? d : part;
        for (size_t i = 0; i < ksub; ++i)
            codeword_norms.push_back(dot(codeword(j, i), codeword(j, i), width));
        if (tables.is_additive()) continue;
        codebook_panels.emplace_back(codeword(j, 0), ksub, width, dsub);
        for (size_t at = 0; ksub == kPanel && at < width * ksub; ++at)
            codeword_panel_.push_back(codeword(j, at % ksub)[at / ksub]);
    }

    longest_residual_ = longest_residual(*this);
    energy_unit = std::max(longest_residual_ * longest_residual_, 1e-30) * 0x1p-24;
    for (float norm : codeword_norms)
        codeword_energies.push_back(uint32_t(norm / energy_unit + 0.5));
    centroid_norms.assign(padded_cells(), INFINITY);
    for (size_t cell = 0; cell < shape.nlist; ++cell)
        centroid_norms[cell] = dot(centroid(cell), centroid(cell), d);
}

float Model::measure_edges(size_t cell) const {
    float norms[Shape::kMostEdges] = {};
    for (size_t edge = 0; edge < shape.nedge; ++edge)
        norms[edge] = squared_distance(centroid(cell), centroid(neighbour(cell, edge)), shape.d);
    const float scale = scale_for_biases(*this, cell, norms, longest_residual_ * gain(cell));
    const std::lock_guard lock(edges_mutex_);
    if (bias_scales_[cell].load(std::memory_order_relaxed) == 0) {
        std::copy_n(norms, shape.nedge, &edge_norms_[cell * shape.nedge]);
        bias_scales_[cell].store(scale, std::memory_order_release);
    }
    return scale;
}

const Panels& Model::centroid_panels() const {
    return centroid_panels_.get_alone([&] {
        Panels panels(tables.centroids.data(), shape.nlist, shape.d);
        if (shape.metric == Metric::inner_product) panels.keep_rounded();
        return panels;
    });
}

const CentroidRows& Model::centroid_rows() const {
    return centroid_rows_.get_alone(
        [&] { return CentroidRows(tables.centroids.data(), shape.nlist, shape.d); });
}

void Model::to_model_space(size_t n, const float* x, float* out) const {
    const size_t d = shape.d;
    const float *mean = tables.mean.data(), scale = tables.scale;
    for (size_t row = 0; row < n * d; row += d) {
#pragma omp simd
        for (size_t i = 0; i < d; ++i) {
            const float value = (x[row + i] - mean[i]) * scale;
            const float capped = value < kLargest ? value : kLargest;
            out[row + i] = capped > -kLargest ? capped : -kLargest;
        }
    }
    rotation.apply(n, out);
}

void Model::directions_to_model_space(size_t n, const float* x, float* out, double* norms,
                                      bool roughly) const {
    const size_t d = shape.d;
    for (size_t row = 0; row < n; ++row) {
        const float* v = x + row * d;
        double square = 0;
#pragma omp simd reduction(+ : square)
        for (size_t i = 0; i < d; ++i) square += double(v[i]) * v[i];
        const double inverse = square > 0 ? 1 / std::sqrt(square) : 0;
        for (size_t i = 0; i < d; ++i) out[row * d + i] = float(v[i] * inverse);
        if (norms) norms[row] = std::sqrt(square);
    }
    if (tables.query_map.empty()) return rotation.apply(n, out, roughly);

    query_map.apply(n, out);
    for (size_t row = 0; row < n; ++row, out += d) {
        const float length = std::sqrt(dot(out, out, d));
        const float inverse = length > 0 ? 1 / length : 0;
        for (size_t i = 0; i < d; ++i) out[i] *= inverse;
        if (norms) norms[row] *= length;
    }
}

void Model::from_model_space(size_t n, float* x) const {
    const size_t d = shape.d;
    inverse_rotation.apply(n, x);
    for (size_t row = 0; row < n * d; row += d)
        for (size_t i = 0; i < d; ++i) x[row + i] = x[row + i] / tables.scale + tables.mean[i];
}

void Model::add_residual(const float* x, float factor, const uint8_t* pq, size_t stride,
                         float* out) const {
    if (tables.is_additive()) {
        float sum[AdditiveCodebooks::kMostDimensions];
        additive.sum(pq, stride, sum);
#pragma omp simd
        for (size_t i = 0; i < shape.d; ++i) out[i] = x[i] + factor * sum[i];
        return;
    }
    // A width that the compiler knows saves most of a loop this short.
    const auto add_all = [&](auto known) {
        const size_t dsub = known ? known : shape.dsub(), entries = shape.ksub() * dsub,
                     m = shape.m;
        const float* words = tables.codebooks.data();
        for (size_t j = 0; j < m; ++j, words += entries) {
            const float* word = words + pq_index(pq, j, stride) * dsub;
            const size_t width = known ? known : codebook_panels[j].d();
#pragma omp simd
            for (size_t i = 0; i < width; ++i) out[i] = x[i] + factor * word[i];
            x += width, out += width;
        }
    };
    if (shape.d == 4 * shape.m) return add_all(std::integral_constant<size_t, 4>());
    if (shape.d == 8 * shape.m) return add_all(std::integral_constant<size_t, 8>());
    if (shape.d == 16 * shape.m) return add_all(std::integral_constant<size_t, 16>());
    add_all(std::integral_constant<size_t, 0>());
}

void Model::reconstruct(size_t cell, const uint8_t* code, float* out) const {
    const float *c = centroid(cell), *s = centroid(neighbour(cell, code[Shape::kEdgeByte]));
    const float along = lambda(code[Shape::kLambdaByte]);
    for (size_t i = 0; i < shape.d; ++i) out[i] = c[i] + along * (s[i] - c[i]);
    add_residual(out, gain(cell), code + Shape::kPqByte, 1, out);
    if (shape.sq_bits) second_code.add_to(code + shape.second_byte(), out);
}

uint16_t Model::bias(size_t cell, const uint8_t* code) const {
    const size_t edge = code[Shape::kEdgeByte];
    const float *c = centroid(cell), *s = centroid(neighbour(cell, edge));
    const float along = lambda(code[Shape::kLambdaByte]);
    const float line = (along * along - along) * edge_norms(cell)[edge];
    const uint8_t* pq = code + Shape::kPqByte;
    const float residual = tables.is_additive() ? additive_terms(*this, c, s, along, pq, gain(cell))
                                                : product_terms(*this, c, s, along, pq);
    const uint16_t half = to_half((line + residual) / bias_scale(cell));
    return tables.compact ? compact::rounded(half) : half;
}

void Model::codeword_products(size_t n, const float* x, float* out) const {
    const size_t ksub = shape.ksub();
    if (tables.is_additive()) return additive.products(n, x, centroid_rows().are_bytes(), out);
    if (ksub == kPanel) {  // a call for each codebook would cost more than its few products
        for (size_t i = 0; i < n; ++i, x += shape.d, out += shape.m * ksub)
            kernels().part_products(codeword_panel_.data(), shape.d, shape.m, x, out);
        return;
    }
    for (size_t j = 0; j < shape.m; x += codebook_panels[j++].d())
        codebook_panels[j].multiply(n, x, shape.d, out + j * ksub, shape.m * ksub);
}

const std::vector<float>& Model::centroid_products() const {
    return centroid_products_.get([&] {
        std::vector<float> products(shape.nlist * shape.m * shape.ksub());
        codeword_products(shape.nlist, tables.centroids.data(), products.data());
        return products;
    });
}

const CellGroups& Model::cell_groups() const {
    return cell_groups_.get([&] {
        return CellGroups(tables.centroids.data(), centroid_panels(), centroid_norms.data(),
                          probe_offsets.empty() ? nullptr : probe_offsets.data(), shape.nlist,
                          centroid_rows().are_bytes());
    });
}

}  // namespace vlq
