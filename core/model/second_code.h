// The second code: a scalar quantizer of what the first code leaves.
#pragma once

#include <cstring>
#include <vector>

#include "core/model/shape.h"
#include "core/support/aligned.h"

namespace vlq {

// Dimensions are coded in rows of eight. A row of width w takes w bytes, which read as one
// little-endian number hold its eight levels, the first lowest. Level l of dimension i stands for
//   t[i] = scale * steps[i] * (l - (2^w - 1) / 2).
struct SecondTables {
    std::vector<int32_t> order;   // d: the dimensions, row by row
    std::vector<uint8_t> widths;  // sq_rows(): from 0 to 8, and sq_bits on average
    std::vector<float> steps;     // d, in the same order

    bool operator==(const SecondTables& other) const {
        return order == other.order && widths == other.widths && steps == other.steps;
    }
};

// A second code is [float32 scale][float32 bias, under L2][rows]. The bias takes the place of the
// first code's, for the residual r + t.
class SecondCode {
  public:
    // Throws std::invalid_argument if the tables do not fit the shape.
    SecondCode(const Shape& shape, const SecondTables& tables);

    static float scale(const uint8_t* code) { return load(code); }
    static float bias(const uint8_t* code) { return load(code + 4); }
    static void set_bias(uint8_t* code, float bias) { std::memcpy(code + 4, &bias, 4); }

    // Writes all but the bias. Given kGuides vectors, it leaves next to no error in their span.
    static constexpr size_t kGuides = 3, kSteeringRounds = 4;
    void encode(const float* remainder, const float* const* guides, uint8_t* code) const;

    // x += sign * t.
    void add_to(const uint8_t* code, float sign, float* x) const;

    // What products() needs of a vector y: weight_count() floats.
    size_t weight_count() const { return steps_.size() + 1; }
    void weigh(const float* y, float* weights) const;

    // out[i] = <y, t> for each code. Up to 8 bytes past a code are read.
    void products(const float* weights, const uint8_t* const* codes, size_t n, float* out) const;

  private:
    void round(const float* e, float trial, float* levels) const;
    void steer(const float* e, const float* const* guides, float trial, float fitted,
               float* levels) const;
    static float load(const uint8_t* from) {
        float value;
        return std::memcpy(&value, from, 4), value;
    }

    size_t d_, header_bytes_;
    std::vector<uint8_t> widths_;
    // For whole rows: the dimensions that fill up the last one have a step of 0.
    std::vector<int32_t> order_;
    AlignedVector<float> steps_, inverse_steps_, middles_;
    AlignedVector<float> unpacked_steps_;  // see Kernels::row_code_products
};

}  // namespace vlq
