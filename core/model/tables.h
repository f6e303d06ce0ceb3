// The trained tables of a model.
#pragma once

#include <vector>

#include "core/model/second_code.h"

namespace vlq {

// What training produces and an index file stores.
//
// Everything is in model space, x' = rotation * (x - mean) * scale. Centring and scaling keep
// float32 precise for data of any offset and magnitude, and the rotation then costs one product
// per vector. There, x' is reconstructed as (1 - lambda) c + lambda s + r, plus t with a second
// code.
struct Tables {
    std::vector<float> mean;      // d
    float scale = 1;              // a power of two
    std::vector<float> rotation;  // see Rotation; empty for none
    size_t rotation_rank = 0;
    // Under inner product, a model that was fitted to typical queries has any invertible d x d
    // matrix for its rotation. This is then its inverse, transposed, by which queries go to model
    // space, so that products stay the same. Otherwise it is empty.
    std::vector<float> query_map;
    std::vector<float> centroids;  // nlist x d
    std::vector<int32_t> edges;    // nlist x nedge: the neighbour s of each line
    float lambda_min = 0;          // lambda = lambda_min + lambda_step * byte
    float lambda_step = 1;
    std::vector<float> codebooks;  // m x ksub x dsub, padded with zeros; x d if they are additive
    // Only an additive code has these, one for each cell. Its r is the sum of its codewords, times
    // the cell's gain over kUnitGain. Its records are compact.
    std::vector<uint8_t> gains;
    bool compact = false;  // see compact.h
    // Under inner product, the root mean square length of each cell's vectors, in model units but
    // from the input's origin. See Model::probe_offsets. It may be empty.
    std::vector<float> cell_lengths;
    SecondTables second;
    bool has_plain_second_code = false;  // see SecondCode
    // Lines end at their centroid, so a region is one clump of vectors and is ranked by its mean.
    bool rays = false;
    // Under L2, rank regions by distance to their whole line, as the paper does.
    bool rank_whole_lines = false;
    // The encoder minimises |e|^2 + parallel_weight * <e, u>^2, for the error e and the unit
    // vector u along the input x. Error along x is what moves x's largest inner products.
    float parallel_weight = 0;
    // 99% of the training vectors are stored with a smaller |x - reconstruction|^2 * scale^2, or 0
    // if that is unknown. Vectors with a much larger one are unlike them. No search reads it.
    float usual_error = 0;

    bool is_additive() const { return !gains.empty(); }
};

// Calls visit(name, field...) for each field, with that field of each of `tables`. The names are
// those of Python and of index files.
template <class Visit, class... AnyTables>
void for_each_table(Visit visit, AnyTables&... tables) {
    visit("mean", tables.mean...);
    visit("scale", tables.scale...);
    visit("rotation", tables.rotation...);
    visit("rotation_rank", tables.rotation_rank...);
    visit("centroids", tables.centroids...);
    visit("edges", tables.edges...);
    visit("lambda_min", tables.lambda_min...);
    visit("lambda_step", tables.lambda_step...);
    visit("codebooks", tables.codebooks...);
    visit("second_order", tables.second.order...);
    visit("second_widths", tables.second.widths...);
    visit("second_steps", tables.second.steps...);
    visit("rays", tables.rays...);
    visit("rank_whole_lines", tables.rank_whole_lines...);
    visit("parallel_weight", tables.parallel_weight...);
    visit("cell_lengths", tables.cell_lengths...);
    visit("query_map", tables.query_map...);
    visit("has_plain_second_code", tables.has_plain_second_code...);
    visit("usual_error", tables.usual_error...);
    visit("gains", tables.gains...);
    visit("compact", tables.compact...);
}

inline bool operator==(const Tables& one, const Tables& other) {
    bool equal = true;
    for_each_table([&](const char*, const auto& a, const auto& b) { equal = equal && a == b; }, one,
                   other);
    return equal;
}

}  // namespace vlq
