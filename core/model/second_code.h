// The second code: a scalar quantizer of what the first code leaves.
#pragma once

#include <cstring>

#include "core/model/scalar_code.h"

namespace vlq {

// The dimensions in their own order, with sq_bits and the same step for each.
SecondTables plain_second_tables(const Shape& shape);

// A second code is [float32 scale][float32 bias, under L2][rows]. The bias takes the place of the
// first code's, for the residual r + t.
//
// The trained tables spend their bits where the training set had its errors. So that a vector
// unlike that set is served too, a model may also have the plain tables, and a code that is in
// terms of those has the sign bit of its scale set.
class SecondCode {
  public:
    static constexpr size_t kGuides = ScalarCode::kGuides;
    static constexpr size_t kSteeringRounds = ScalarCode::kSteeringRounds;
    // The plain tables are tried if the trained ones leave this many times the error that plain
    // ones usually do, and are taken if they then leave this many times less.
    static constexpr float kPlainGain = 2;

    // Throws std::invalid_argument if the tables do not fit the shape.
    SecondCode(const Shape& shape, const SecondTables& tables, bool has_plain);

    static float bias(const uint8_t* code) { return load(code + 4); }
    static void set_bias(uint8_t* code, float bias) { std::memcpy(code + 4, &bias, 4); }

    // Writes all but the bias. Given kGuides vectors, it leaves next to no error in their span.
    void encode(const float* remainder, const float* const* guides, uint8_t* code) const;

    // x += t.
    void add_to(const uint8_t* code, float* x) const;

    // An estimate of the squared distance from a code's vector to its reconstruction.
    float squared_error(const uint8_t* code) const;

    // What products() needs of a vector y, which must outlive it.
    struct Weights {
        const float* y;
        AlignedVector<float> trained, plain;
        bool has_plain;  // few searches need those, so they are made on first use
    };
    void weigh(const float* y, Weights& weights) const;

    // out[i] = <y, t> for each code. Up to 8 bytes past a code are read.
    void products(Weights& weights, const uint8_t* const* codes, size_t n, float* out) const;

  private:
    static float load(const uint8_t* from) {
        float value;
        std::memcpy(&value, from, 4);
        return value;
    }
    bool is_plain(const uint8_t* code) const;
    float scale(const uint8_t* code) const;

    size_t d_;
    bool has_plain_;
    ScalarCode trained_, plain_;
};

}  // namespace vlq
