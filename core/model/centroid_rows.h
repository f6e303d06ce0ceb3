// The centroids in the narrowest type that holds them exactly, for reading a few from anywhere.
#pragma once

#include "core/kernels/kernels.h"
#include "core/support/aligned.h"

namespace vlq {

// Training rounds centroids to signed bytes times one power of two, or else to float16, wherever
// that does not show in the error.
class CentroidRows {
  public:
    // nlist x d values, which must outlive this.
    CentroidRows(const float* centroids, size_t nlist, size_t d);

    // Then the centroids lie near enough to the origin, beside their distances from one another,
    // that a vector may be rounded to 16 bits for its products.
    bool are_bytes() const { return !bytes_.empty(); }

    // A vector, as products() reads it.
    struct Vector {
        const float* x;
        ShortVector rounded;
        AlignedVector<int16_t> room;
    };
    void prepare(const float* x, Vector& out) const;

    // out[i] = <x, centroid which[i]>. Up to 3 more entries may be overwritten.
    void products(const Vector& x, const int32_t* which, size_t n, float* out) const;

    // |y - (1 - lambda) c - lambda s - r|^2, for the centroids of two cells.
    float distance(const float* y, size_t c, size_t s, float lambda, const float* r) const;

  private:
    void keep_bytes(size_t nlist);

    const float* floats_;
    size_t d_;
    AlignedVector<uint16_t> halves_;
    AlignedVector<uint8_t> bytes_;  // each is 128 more than its value in steps; rows of whole lines
    float step_ = 0;
};

}  // namespace vlq
