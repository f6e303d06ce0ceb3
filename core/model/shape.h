// The sizes that fix an index's structure before it is trained.
#pragma once

#include <cstddef>
#include <cstdint>

namespace vlq {

using idx_t = int64_t;

enum class Metric { inner_product = 0, l2 = 1 };  // Faiss's values

struct Shape {
    static constexpr size_t kMostEdges = 256;  // an edge is a byte of the code

    size_t d = 0;
    size_t nlist = 0;  // cells
    size_t nedge = 0;  // lines, and so regions, in a cell
    size_t m = 0;      // sub-quantizers
    size_t nbits = 8;  // 8 or 4
    Metric metric = Metric::l2;
    size_t sq_bits = 0;  // a dimension, in the second code; 0 for none

    size_t ksub() const { return size_t(1) << nbits; }
    // Where m does not divide d, the first sub-quantizers have one dimension more than the rest.
    size_t dsub() const { return (d + m - 1) / m; }
    size_t first_dimension(size_t j) const { return j * (d / m) + (j < d % m ? j : d % m); }
    size_t nregion() const { return nlist * nedge; }
    size_t pq_bytes() const { return (m * nbits + 7) / 8; }
    bool has_bias() const { return metric == Metric::l2; }

    // The floats in a row of the codebooks.
    size_t codeword_size(bool additive) const { return additive ? d : dsub(); }

    // See SecondCode.
    size_t sq_rows() const { return sq_bits ? (d + 7) / 8 : 0; }
    size_t sq_header_bytes() const { return !sq_bits ? 0 : has_bias() ? 8 : 4; }
    size_t second_bytes() const { return sq_header_bytes() + sq_bits * sq_rows(); }

    // A code is [edge][lambda][PQ bytes][second code]. With 4 bits, sub-quantizer 2j is the low
    // half of byte j.
    static constexpr size_t kEdgeByte = 0, kLambdaByte = 1, kPqByte = 2;
    size_t second_byte() const { return kPqByte + pq_bytes(); }
    size_t code_size() const { return second_byte() + second_bytes(); }

    // Throws std::invalid_argument, saying what would do.
    void check() const;

    bool operator==(const Shape& other) const;
};

}  // namespace vlq
