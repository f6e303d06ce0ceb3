// A scalar quantizer with one scale for each vector. See SecondCode.
#pragma once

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

// For 0 to 8 bits, the step of the best uniform quantizer of a unit Gaussian, and its squared
// error.
constexpr float kGaussianSteps[] = {1,       1.596f,  0.9957f, 0.586f, 0.3352f,
                                    0.1881f, 0.1041f, 0.0569f, 0.0308f};
constexpr float kGaussianErrors[] = {1,         0.3634f,  0.1188f,  0.03744f, 0.01154f,
                                     3.495e-3f, 1.04e-3f, 3.04e-4f, 8.77e-5f};

// It reads and writes the rows of a code, which follow its header.
class ScalarCode {
  public:
    // Steering: see steer(). An error along a guide counts d times kGuideWeight more.
    static constexpr size_t kGuides = 3, kSteeringRounds = 4;
    static constexpr float kGuideWeight = 0.25f;
    static constexpr float kScaleWeight = 1;  // the same for the first guide, in fitting the scale
    // Scales to try for a remainder that is a little flatter or more peaked than a Gaussian.
    static constexpr float kFlatTrial = 0.88f, kPeakedTrial = 1.15f;

    // Throws std::invalid_argument if the tables do not fit the shape.
    ScalarCode(const Shape& shape, const SecondTables& tables);

    // The best scale for a remainder that has been divided by its length.
    struct Fit {
        float trial;  // by which it is rounded
        float scale;  // by which it is decoded
        float error;  // the squared error that this leaves
    };
    Fit fit(const float* direction) const;
    // Given kGuides vectors, it leaves next to no error in their span. Returns the scale to decode
    // by.
    float encode(const float* direction, const Fit& fit, const float* const* guides,
                 uint8_t* code) const;

    // x += scale * steps * levels.
    void add_to(const uint8_t* code, float scale, float* x) const;

    // The error of a Fit, for a remainder like those that the tables were made for.
    float usual_error() const { return usual_error_; }

    // What products() needs of a vector y: weight_count() floats.
    size_t weight_count() const { return steps_.size() + 1; }
    void weigh(const float* y, float* weights) const;

    // out[i] = <y, steps * levels> for each code. Up to 8 bytes past a code are read.
    void products(const float* weights, const uint8_t* const* codes, size_t n, float* out) const;

  private:
    void reorder(const float* x, float* out) const;
    void round(const float* e, float trial, float* levels) const;
    float steer(const float* e, const float* const* guides, float trial, float fitted,
                float* levels) const;

    size_t d_, header_bytes_;
    float usual_error_ = 0;
    std::vector<uint8_t> widths_;
    // For whole rows: the dimensions that fill up the last one have a step of 0.
    std::vector<int32_t> order_;
    AlignedVector<float> steps_, inverse_steps_, middles_;
    AlignedVector<float> unpacked_steps_;  // see Kernels::row_code_products
};

}  // namespace vlq
