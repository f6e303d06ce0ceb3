#include "core/model/second_code.h"

#include <algorithm>
#include <cmath>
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

SecondCode::SecondCode(const Shape& shape, const SecondTables& tables)
    : d_(shape.d), header_bytes_(shape.sq_header_bytes()), widths_(tables.widths) {
    check(shape, tables);
    for (size_t i = 0; i < 8 * widths_.size(); ++i) {
        const unsigned width = widths_[i / 8];
        order_.push_back(i < d_ ? tables.order[i] : 0);
        steps_.push_back(i < d_ ? tables.steps[i] : 0);
        inverse_steps_.push_back(i < d_ ? 1 / tables.steps[i] : 0);
        middles_.push_back(float((1u << width) - 1) / 2);
        unpacked_steps_.push_back(steps_[i] / float(1u << (i % 8 * width % 8)));
    }
}

// Levels less their middles.
void SecondCode::round(const float* e, float trial, float* levels) const {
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
// That cancels most of this error, and adds little elsewhere.
void SecondCode::steer(const float* e, const float* const* guides, float trial, float fitted,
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
        for (size_t i = 0; i < n; ++i) axis[i] = i < d_ ? (*guides)[order_[i]] : 0;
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
            cost += float(d_) / 4 * along * along;
            add(target, along, axis);
        }
        if (cost < least_cost) least_cost = cost, std::copy_n(tried, n, levels);
    }
}

// The steps suit a typical remainder of length 1, so its length is the first scale to try. The
// others serve remainders that are flatter or more peaked, up to a single outlying dimension.
void SecondCode::encode(const float* remainder, const float* const* guides, uint8_t* code) const {
    const size_t n = steps_.size();
    thread_local AlignedVector<float> scratch;
    float *e = at_least(scratch, 3 * n), *tried = e + n, *best = tried + n;
    const float *steps = steps_.data(), *inverses = inverse_steps_.data();
    const float* middles = middles_.data();
    const float length = std::sqrt(dot(remainder, remainder, d_));
    const float unit = length > 1e-30f && length < INFINITY ? 1 / length : 0;
    float unclipped = 1e-6f;
    for (size_t i = 0; i < n; ++i) {
        e[i] = i < d_ ? unit * remainder[order_[i]] : 0;
        if (middles[i] > 0)
            unclipped = std::max(unclipped, std::abs(e[i]) * inverses[i] / (middles[i] + 0.5f));
    }

    float least_left = -1, best_trial = 1, best_fit = 0;
    for (const float trial : {1.f, 0.88f, 1.15f, std::sqrt(unclipped), unclipped}) {
        round(e, trial, tried);
        const float along = sum_over(n, [=](size_t i) { return tried[i] * steps[i] * e[i]; });
        const float square =
            sum_over(n, [=](size_t i) { return tried[i] * steps[i] * (tried[i] * steps[i]); });
        const float fitted = square > 0 ? along / square : 0;
        // What is left, as 1 - along * fitted would lose the digits that tell 8-bit trials apart.
        const float left = sum_over(n, [=](size_t i) {
            return (e[i] - fitted * tried[i] * steps[i]) * (e[i] - fitted * tried[i] * steps[i]);
        });
        if (least_left < 0 || left < least_left) {
            least_left = left, best_trial = trial, best_fit = fitted;
            std::swap(tried, best);
        }
    }
    if (guides) steer(e, guides, best_trial, best_fit, best);

    const float scale = unit > 0 ? best_fit * length : 0;
    std::memcpy(code, &scale, 4);
    code += header_bytes_;
    for (size_t row = 0; row < widths_.size(); code += widths_[row++]) {
        uint64_t bits = 0;
        for (size_t i = 8 * row, shift = 0; i < 8 * row + 8; ++i, shift += widths_[row])
            bits |= uint64_t(int32_t(best[i] + middles[i])) << shift;
        std::memcpy(code, &bits, widths_[row]);
    }
}

void SecondCode::add_to(const uint8_t* code, float sign, float* x) const {
    const float factor = sign * scale(code);
    code += header_bytes_;
    for (size_t row = 0; row < widths_.size(); code += widths_[row++]) {
        uint64_t bits = 0;
        std::memcpy(&bits, code, widths_[row]);
        for (size_t i = 8 * row; i < std::min(8 * row + 8, d_); ++i, bits >>= widths_[row]) {
            const auto level = int32_t(bits & ((1u << widths_[row]) - 1));
            x[order_[i]] += factor * steps_[i] * (float(level) - middles_[i]);
        }
    }
}

void SecondCode::weigh(const float* y, float* weights) const {
    const size_t n = steps_.size();
    for (size_t i = 0; i < n; ++i) weights[i] = y[order_[i]];
    weights[n] = sum_over(n, [&](size_t i) { return weights[i] * steps_[i] * middles_[i]; });
    const float* unpacked = unpacked_steps_.data();
#pragma omp simd
    for (size_t i = 0; i < n; ++i) weights[i] *= unpacked[i];
}

void SecondCode::products(const float* weights, const uint8_t* const* codes, size_t n,
                          float* out) const {
    kernels().row_code_products({widths_.data(), widths_.size(), header_bytes_, weights}, codes, n,
                                out);
    for (size_t i = 0; i < n; ++i) out[i] = scale(codes[i]) * (out[i] - weights[steps_.size()]);
}

}  // namespace vlq
