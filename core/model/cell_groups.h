// Cells gathered into groups of near ones, with a 4-bit code of each centroid.
#pragma once

#include "core/model/panels.h"

namespace vlq {

// Derived from the centroids alone, by k-means, so an index file does not hold it. A centroid is
// coded as its offset from its group's centre, which keeps the code as exact in a tight cluster as
// in a wide one.
class CellGroups {
  public:
    // The centroids as rows and as panels, their squared lengths, and any probe offsets. Scores
    // may be taken `roughly`, as Panels has it.
    CellGroups(const float* centroids, const Panels& centroid_panels, const float* norms,
               const float* probe_offsets, size_t nlist, bool roughly);

    size_t count() const { return starts_.size() - 1; }
    size_t padded_count() const { return centre_panels_.padded_rows(); }

    // A group's cells fill whole panels. The filling repeats a cell, and is estimated as infinite.
    size_t slots(size_t group) const { return starts_[group + 1] - starts_[group]; }
    const int32_t* cells(size_t group) const { return &cells_[starts_[group]]; }
    void prefetch(size_t group) const;  // the start of what estimate() reads
    size_t group_of(size_t cell) const { return groups_[cell]; }

    // Writes padded_count() scores, like those of a Query, for each of n vectors in model space.
    void score(size_t n, const float* y, bool l2, float* scores, size_t stride) const;

    // The nearest group by L2, for each of n vectors in model space.
    void nearest(size_t n, const float* y, uint32_t* groups) const;

    // How many of the best groups usually hold a vector's best cell: few if the data have a low
    // intrinsic dimension, and otherwise a large share.
    size_t usual_depth(bool l2) const { return depths_[l2]; }

    // A vector in model space, as estimate() reads it.
    struct Rounded {
        const float* y;
        ByteVector whole, offset;
        AlignedVector<float> scratch;
    };
    void round(const float* y, Rounded& out) const;

    // Writes a score for each slot that is rarely above the true one. `score` is the centre's.
    void estimate(size_t group, Rounded& y, bool l2, float score, float* scores) const;

  private:
    void cluster(const float* centroids, size_t nlist);
    void encode(const float* centroid, size_t group, size_t slot);
    size_t measure_depth(const float* centroids, const Panels& panels, const float* addends,
                         bool l2) const;
    void keep_offsets(const float* probe_offsets);

    size_t d_;
    size_t depths_[2];
    std::vector<float> centres_;
    Panels centre_panels_;
    std::vector<float> centre_norms_;  // |g|^2; infinite for an empty group, and for padding
    // Under inner product: the mean probe offset of each group, infinite like centre_norms_, and
    // what each slot's adds to that.
    AlignedVector<float> group_offsets_, slot_offsets_;
    std::vector<uint32_t> groups_;
    std::vector<size_t> starts_, sizes_;
    AlignedVector<int32_t> cells_;
    AlignedVector<uint8_t> codes_;  // see CodedCells
};

}  // namespace vlq
