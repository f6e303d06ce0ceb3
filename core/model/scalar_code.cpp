#include "core/model/scalar_code.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>
#include <stdexcept>
#include <string>

#include "core/kernels/kernels.h"
#include "core/support/vectors.h"

namespace vlq {
namespace {

void check(const Shape& shape, const SecondTables& tables) {
    const auto require = [](bool holds, const std::string& fault) {
        if (!holds) throw std::invalid_argument("the second code's " + fault);
    };
    const size_t d = shape.sq_bits ? shape.d : 0;
    require(tables.order.size() == d && tables.steps.size() == d &&
                tables.widths.size() == shape.sq_rows(),
            "tables have the wrong size");
    std::vector<bool> seen(d);
    for (const int32_t i : tables.order) {
        require(size_t(i) < d && !seen[size_t(i)], "order is not a permutation of the dimensions");
        seen[size_t(i)] = true;
    }
    for (const uint8_t width : tables.widths) require(width <= 8, "rows are wider than 8 bits");
    require(std::accumulate(tables.widths.begin(), tables.widths.end(), size_t(0)) ==
                shape.sq_bits * shape.sq_rows(),
            "rows do not add up to its size");
    for (const float step : tables.steps)
        require(step >= 1e-12f && step <= 1e3f, "steps are out of range");
}

}  // namespace

ScalarCode::ScalarCode(const Shape& shape, const SecondTables& tables)
    : d_(shape.d), header_bytes_(shape.sq_header_bytes()), widths_(tables.widths) {
    check(shape, tables);
    for (size_t i = 0; i < 8 * widths_.size(); ++i) {
        const unsigned width = widths_[i / 8];
        order_.push_back(i < d_ ? tables.order[i] : 0);
        steps_.push_back(i < d_ ? tables.steps[i] : 0);
        inverse_steps_.push_back(i < d_ ? 1 / tables.steps[i] : 0);
        middles_.push_back(float((1u << width) - 1) / 2);
        unpacked_steps_.push_back(steps_[i] / float(1u << (i % 8 * width % 8)));
        const float deviation = steps_[i] / kGaussianSteps[width];
        usual_error_ += deviation * deviation * kGaussianErrors[width];
    }
}

void ScalarCode::reorder(const float* x, float* out) const {
    for (size_t i = 0; i < order_.size(); ++i) out[i] = i < d_ ? x[order_[i]] : 0;
}

// Levels less their middles.
void ScalarCode::round(const float* e, float trial, float* levels) const {
    const float *inverses = inverse_steps_.data(), *middles = middles_.data(), inverse = 1 / trial;
    const size_t n = steps_.size();
#pragma omp simd
    for (size_t i = 0; i < n; ++i) {
        const float level = e[i] * inverses[i] * inverse + middles[i] + 0.5f;
        const float top = 2 * middles[i], capped = level < top ? level : top;
        levels[i] = float(int32_t(capped > 0 ? capped : 0)) - middles[i];
    }
}

// Adding the error along the guides to what is rounded tips the few levels that were near a tie.
// That cancels most of this error, and adds little elsewhere. Returns the scale for those levels,
// which cancels more of it along the first guide where the remainder points that way.
float ScalarCode::steer(const float* e, const float* const* guides, float trial, float fitted,
                        float* levels) const {
    const size_t n = steps_.size();
    thread_local AlignedVector<float> scratch;
    float *axes = at_least(scratch, (kGuides + 3) * n), *target = axes + kGuides * n;
    float *tried = target + n, *error = tried + n;
    const auto add = [n](float* to, float factor, const float* from) {
#pragma omp simd
        for (size_t i = 0; i < n; ++i) to[i] += factor * from[i];
    };
    for (float* axis = axes; axis < target; axis += n, ++guides) {
        reorder(*guides, axis);
        const float whole = dot(axis, axis, n);
        for (const float* other = axes; other < axis; other += n)
            add(axis, -dot(axis, other, n), other);
        const float rest = dot(axis, axis, n);
        const float unit = rest > 1e-6f * whole + 1e-30f ? 1 / std::sqrt(rest) : 0;
        for (size_t i = 0; i < n; ++i) axis[i] *= unit;
    }

    std::copy_n(e, n, target);
    const float* steps = steps_.data();
    float least_cost = INFINITY;
    for (size_t number = 0; number < kSteeringRounds; ++number) {
        round(target, trial, tried);
#pragma omp simd
        for (size_t i = 0; i < n; ++i) error[i] = e[i] - fitted * tried[i] * steps[i];
        float cost = dot(error, error, n);
        for (const float* axis = axes; axis < target; axis += n) {
            const float along = dot(error, axis, n);
            cost += float(d_) * kGuideWeight * along * along;
            add(target, along, axis);
        }
        if (cost < least_cost) {
            least_cost = cost;
            std::copy_n(tried, n, levels);
        }
    }

    // With t the decoded levels and u that guide, the least of |e - s t|^2 + w <e - s t, u>^2.
    for (size_t i = 0; i < n; ++i) tried[i] = levels[i] * steps[i];
    const float weight = float(d_) * kScaleWeight, along = dot(tried, axes, n);
    const float square = dot(tried, tried, n) + weight * along * along;
    const float product = dot(tried, e, n) + weight * along * dot(e, axes, n);
    return square > 0 ? std::max(product / square, 0.f) : 0;
}

// The steps suit a typical remainder of length 1, so 1 is the first scale to try. The others serve
// remainders that are flatter or more peaked, up to a single outlying dimension.
ScalarCode::Fit ScalarCode::fit(const float* direction) const {
    const size_t n = steps_.size();
    thread_local AlignedVector<float> scratch;
    float *e = at_least(scratch, 2 * n), *levels = e + n;
    const float* steps = steps_.data();
    reorder(direction, e);
    float unclipped = 1e-6f;
    for (size_t i = 0; i < n; ++i)
        if (middles_[i] > 0)
            unclipped =
                std::max(unclipped, std::abs(e[i]) * inverse_steps_[i] / (middles_[i] + 0.5f));

    Fit best{1, 0, INFINITY};
    for (const float trial : {1.f, kFlatTrial, kPeakedTrial, std::sqrt(unclipped), unclipped}) {
        round(e, trial, levels);
        const float along = sum_over(n, [=](size_t i) { return levels[i] * steps[i] * e[i]; });
        const float square =
            sum_over(n, [=](size_t i) { return levels[i] * steps[i] * (levels[i] * steps[i]); });
        const float scale = square > 0 ? along / square : 0;
        // Summed afresh, as 1 - along * scale would lose the digits that tell 8-bit trials apart.
        const float error = sum_over(n, [=](size_t i) {
            return (e[i] - scale * levels[i] * steps[i]) * (e[i] - scale * levels[i] * steps[i]);
        });
        if (error < best.error) best = {trial, scale, error};
    }
    return best;
}

float ScalarCode::encode(const float* direction, const Fit& fit, const float* const* guides,
                         uint8_t* code) const {
    const size_t n = steps_.size();
    thread_local AlignedVector<float> scratch;
    float *e = at_least(scratch, 2 * n), *levels = e + n;
    reorder(direction, e);
    round(e, fit.trial, levels);
    const float scale = guides ? steer(e, guides, fit.trial, fit.scale, levels) : fit.scale;

    code += header_bytes_;
    for (size_t row = 0; row < widths_.size(); code += widths_[row++]) {
        uint64_t bits = 0;
        for (size_t i = 8 * row, shift = 0; i < 8 * row + 8; ++i, shift += widths_[row])
            bits |= uint64_t(int32_t(levels[i] + middles_[i])) << shift;
        std::memcpy(code, &bits, widths_[row]);
    }
    return scale;
}

void ScalarCode::add_to(const uint8_t* code, float scale, float* x) const {
    code += header_bytes_;
    for (size_t row = 0; row < widths_.size(); code += widths_[row++]) {
        uint64_t bits = 0;
        std::memcpy(&bits, code, widths_[row]);
        for (size_t i = 8 * row; i < std::min(8 * row + 8, d_); ++i, bits >>= widths_[row]) {
            const auto level = int32_t(bits & ((1u << widths_[row]) - 1));
            x[order_[i]] += scale * steps_[i] * (float(level) - middles_[i]);
        }
    }
}

void ScalarCode::weigh(const float* y, float* weights) const {
    const size_t n = steps_.size();
    for (size_t i = 0; i < n; ++i) weights[i] = y[order_[i]];
    weights[n] = sum_over(n, [&](size_t i) { return weights[i] * steps_[i] * middles_[i]; });
    const float* unpacked = unpacked_steps_.data();
#pragma omp simd
    for (size_t i = 0; i < n; ++i) weights[i] *= unpacked[i];
}

void ScalarCode::products(const float* weights, const uint8_t* const* codes, size_t n,
                          float* out) const {
    kernels().row_code_products({widths_.data(), widths_.size(), header_bytes_, weights}, codes, n,
                                out);
    for (size_t i = 0; i < n; ++i) out[i] -= weights[steps_.size()];
}

}  // namespace vlq
