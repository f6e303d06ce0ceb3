#include "core/model/second_code.h"

#include <cmath>
#include <numeric>

#include "core/support/vectors.h"

namespace vlq {

SecondTables plain_second_tables(const Shape& shape) {
    const size_t d = shape.sq_bits ? shape.d : 0;
    SecondTables tables;
    tables.order.resize(d);
    std::iota(tables.order.begin(), tables.order.end(), 0);
    tables.widths.assign(shape.sq_rows(), uint8_t(shape.sq_bits));
    tables.steps.assign(d, kGaussianSteps[shape.sq_bits] / std::sqrt(float(shape.d)));
    return tables;
}

SecondCode::SecondCode(const Shape& shape, const SecondTables& tables, bool has_plain)
    : d_(shape.d),
      has_plain_(has_plain),
      trained_(shape, tables),
      plain_(shape, plain_second_tables(shape)) {}

bool SecondCode::is_plain(const uint8_t* code) const {
    return has_plain_ && std::signbit(load(code));
}

float SecondCode::scale(const uint8_t* code) const {
    return is_plain(code) ? -load(code) : load(code);
}

void SecondCode::encode(const float* remainder, const float* const* guides, uint8_t* code) const {
    thread_local AlignedVector<float> scratch;
    float* direction = at_least(scratch, d_);
    const float length = std::sqrt(dot(remainder, remainder, d_));
    const float unit = length > 1e-30f && length < INFINITY ? 1 / length : 0;
    for (size_t i = 0; i < d_; ++i) direction[i] = unit * remainder[i];

    ScalarCode::Fit fit = trained_.fit(direction);
    bool plain = false;
    if (has_plain_ && fit.error > kPlainGain * plain_.usual_error()) {
        const ScalarCode::Fit other = plain_.fit(direction);
        plain = kPlainGain * other.error < fit.error;
        if (plain) fit = other;
    }
    const float fitted = (plain ? plain_ : trained_).encode(direction, fit, guides, code);
    const float scale = std::copysign(unit > 0 ? fitted * length : 0.f, plain ? -1.f : 1.f);
    std::memcpy(code, &scale, 4);
}

void SecondCode::add_to(const uint8_t* code, float* x) const {
    (is_plain(code) ? plain_ : trained_).add_to(code, scale(code), x);
}

float SecondCode::squared_error(const uint8_t* code) const {
    return load(code) * load(code) * (is_plain(code) ? plain_ : trained_).usual_error();
}

void SecondCode::weigh(const float* y, Weights& weights) const {
    weights.y = y;
    weights.has_plain = false;
    trained_.weigh(y, at_least(weights.trained, trained_.weight_count()));
}

// Plain codes are rare, or come in long runs.
void SecondCode::products(Weights& weights, const uint8_t* const* codes, size_t n,
                          float* out) const {
    trained_.products(weights.trained.data(), codes, n, out);
    for (size_t begin = 0; has_plain_ && begin < n; ++begin) {
        size_t end = begin;
        while (end < n && is_plain(codes[end])) ++end;
        if (end == begin) continue;
        if (!weights.has_plain)
            plain_.weigh(weights.y, at_least(weights.plain, plain_.weight_count()));
        weights.has_plain = true;
        plain_.products(weights.plain.data(), codes + begin, end - begin, out + begin);
        begin = end;
    }
    for (size_t i = 0; i < n; ++i) out[i] *= scale(codes[i]);
}

}  // namespace vlq
