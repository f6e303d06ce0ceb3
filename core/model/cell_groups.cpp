#include "core/model/cell_groups.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <numeric>

#include "core/support/prefetch.h"
#include "core/support/vectors.h"

namespace vlq {

CellGroups::CellGroups(const float* centroids, const Panels& centroid_panels, const float* norms,
                       const float* probe_offsets, size_t nlist, bool roughly)
    : d_(centroid_panels.d()), groups_(nlist) {
    const size_t d = d_;
    cluster(centroids, nlist);
    if (roughly) centre_panels_.keep_rounded(Panels::kLeastIfTall);
    const size_t count = centres_.size() / d;
    sizes_.resize(count);
    for (const uint32_t group : groups_) ++sizes_[group];
    starts_.assign(1, 0);
    for (size_t group = 0; group < count; ++group) {
        starts_.push_back(starts_.back() + round_up(sizes_[group], kPanel));
        if (sizes_[group] == 0) centre_norms_[group] = INFINITY;
    }

    cells_.resize(starts_.back());
    codes_.resize(cells_.size() / kPanel * CodedCells::panel_bytes(d));
    std::vector<size_t> ends(starts_.begin(), starts_.end() - 1);
    for (size_t cell = 0; cell < nlist; ++cell) {
        const size_t group = groups_[cell];
        cells_[ends[group]] = int32_t(cell);
        encode(centroids + cell * d, group, ends[group]++);
    }
    for (size_t group = 0; group < count; ++group) {
        for (size_t slot = ends[group]; slot < starts_[group + 1]; ++slot) {
            cells_[slot] = cells_[slot - 1];
            encode(nullptr, group, slot);
        }
    }
    keep_offsets(probe_offsets);
    depths_[false] = measure_depth(centroids, centroid_panels, probe_offsets, false);
    depths_[true] = measure_depth(centroids, centroid_panels, norms, true);
}

void CellGroups::keep_offsets(const float* probe_offsets) {
    group_offsets_.assign(padded_count(), INFINITY);
    slot_offsets_.assign(probe_offsets ? cells_.size() : 0, 0);
    for (size_t group = 0; group < count(); ++group) {
        if (sizes_[group] == 0) continue;
        group_offsets_[group] = 0;
        if (!probe_offsets) continue;
        for (size_t i = 0; i < sizes_[group]; ++i)
            group_offsets_[group] += probe_offsets[cells(group)[i]] / float(sizes_[group]);
        for (size_t slot = starts_[group]; slot < starts_[group + 1]; ++slot)
            slot_offsets_[slot] = probe_offsets[cells_[slot]] - group_offsets_[group];
    }
}

void CellGroups::score(size_t n, const float* y, bool l2, float* scores, size_t stride) const {
    centre_panels_.multiply_roughly(n, y, d_, scores, stride);
    const float* addends = l2 ? centre_norms_.data() : group_offsets_.data();
    for (size_t i = 0; i < n; ++i, scores += stride)
        kernels().scale_and_add(scores, padded_count(), l2 ? -2 : -1, addends);
}

void CellGroups::nearest(size_t n, const float* y, uint32_t* groups) const {
    thread_local AlignedVector<float> products;
    centre_panels_.multiply_roughly(n, y, d_, at_least(products, n * padded_count()),
                                    padded_count());
    kernels().nearest(products.data(), n, padded_count(), centre_norms_.data(), groups);
}

// Centroids stand in for queries: how far down its groups does each find the best other cell?
size_t CellGroups::measure_depth(const float* centroids, const Panels& panels, const float* addends,
                                 bool l2) const {
    constexpr size_t kTile = 12, kSamples = 16 * kTile;
    const size_t nlist = groups_.size(), padded = panels.padded_rows();
    std::vector<float> tile(kTile * d_), products(kTile * padded), scores(padded_count());
    std::vector<size_t> depths;
    for (size_t begin = 0; begin < kSamples; begin += kTile) {
        for (size_t i = 0; i < kTile; ++i) {
            const float* c = centroids + (begin + i) * nlist / kSamples * d_;
            const float length = l2 ? 1 : std::max(std::sqrt(dot(c, c, d_)), 1e-30f);
            for (size_t j = 0; j < d_; ++j) tile[i * d_ + j] = c[j] / length;
        }
        panels.multiply(kTile, tile.data(), d_, products.data(), padded);
        for (size_t i = 0; i < kTile; ++i) {
            float* cells = &products[i * padded];
            kernels().scale_and_add(cells, padded, l2 ? -2 : -1, addends);
            cells[(begin + i) * nlist / kSamples] = INFINITY;
            const size_t best = groups_[size_t(std::min_element(cells, cells + nlist) - cells)];
            score(1, &tile[i * d_], l2, scores.data(), 0);
            depths.push_back(size_t(std::count_if(scores.begin(), scores.end(),
                                                  [&](float s) { return s < scores[best]; })));
        }
    }
    std::sort(depths.begin(), depths.end());
    // Edges join near centroids, so a walk mends more under L2 than under inner product.
    return 1 + depths[size_t(kSamples * (l2 ? 0.9 : 0.97))];
}

// Lloyd rounds on a sample, and a last one on all. Samples are spread by the golden ratio, which no
// order of the cells is in step with.
void CellGroups::cluster(const float* centroids, size_t nlist) {
    constexpr size_t kRounds = 8, kSamples = 40, kTile = 48;
    const size_t count = std::min(nlist, round_up(size_t(1.4 * std::sqrt(double(nlist))), kPanel));
    size_t stride = size_t(0.618 * double(nlist));
    while (std::gcd(stride, nlist) != 1) ++stride;
    const auto sampled = [&](size_t i) { return i * stride % nlist; };

    centres_.resize(count * d_);
    for (size_t group = 0; group < count; ++group)
        std::copy_n(centroids + sampled(group) * d_, d_, &centres_[group * d_]);
    std::vector<float> tile(kTile * d_);
    for (size_t round = 0;; ++round) {
        centre_panels_ = Panels(centres_.data(), count, d_);
        centre_norms_.assign(padded_count(), INFINITY);
        for (size_t group = 0; group < count; ++group)
            centre_norms_[group] = dot(&centres_[group * d_], &centres_[group * d_], d_);

        std::vector<double> sums(count * d_), sizes(count);
        const size_t n = round + 1 < kRounds ? std::min(nlist, kSamples * count) : nlist;
        for (size_t begin = 0; begin < n; begin += kTile) {
            const size_t rows = std::min(kTile, n - begin);
            uint32_t best[kTile];
            for (size_t i = 0; i < rows; ++i)
                std::copy_n(centroids + sampled(begin + i) * d_, d_, &tile[i * d_]);
            nearest(rows, tile.data(), best);
            for (size_t i = 0; i < rows; ++i) {
                groups_[sampled(begin + i)] = best[i];
                ++sizes[best[i]];
                for (size_t j = 0; j < d_; ++j) sums[best[i] * d_ + j] += tile[i * d_ + j];
            }
        }
        if (round == kRounds) return;
        for (size_t i = 0; i < sums.size(); ++i)
            if (sizes[i / d_] > 0) centres_[i] = float(sums[i] / sizes[i / d_]);
    }
}

void CellGroups::encode(const float* centroid, size_t group, size_t slot) {
    uint8_t* panel = &codes_[slot / kPanel * CodedCells::panel_bytes(d_)];
    uint8_t* code = panel + 4 * (slot % kPanel);
    const float* centre = &centres_[group * d_];
    float norm = INFINITY, step = 0;
    if (centroid) {
        norm = squared_distance(centroid, centre, d_);
        for (size_t i = 0; i < d_; ++i)
            step = std::max(step, std::abs(centroid[i] - centre[i]) / 8);
    }
    double along = 0;  // <g, o>
    for (size_t i = 0; step > 0 && i < d_; ++i) {
        const auto level = uint8_t(std::clamp((centroid[i] - centre[i]) / step + 8, 0.f, 15.f));
        code[(CodedCells::kRows + i / 8) * 4 * kPanel + i % 4] |= uint8_t(level << (i & 4));
        along += double(centre[i]) * step * (level - 7.5);
    }
    const float rows[CodedCells::kRows] = {norm, float(norm + 2 * along), step};
    for (size_t row = 0; row < CodedCells::kRows; ++row)
        std::memcpy(code + row * 4 * kPanel, &rows[row], 4);
}

void CellGroups::prefetch(size_t group) const {
    vlq::prefetch(&codes_[starts_[group] / kPanel * CodedCells::panel_bytes(d_)], 384);
}

void CellGroups::round(const float* y, Rounded& out) const {
    const size_t padded = round_up(d_, kPanel);
    float* scratch = at_least(out.scratch, padded + padded / 2);
    out.y = y;
    out.whole.bytes = reinterpret_cast<uint8_t*>(scratch + padded);
    out.offset.bytes = out.whole.bytes + padded;
    kernels().round_to_bytes(y, nullptr, d_, scratch, out.whole);
}

// A code's rounding moves a product by |y - g| step / sqrt(12) on average, and by |y| step /
// sqrt(12) under inner product. Rounding y adds little to that, unless y is much nearer to g than
// to 0.
void CellGroups::estimate(size_t group, Rounded& y, bool l2, float score, float* scores) const {
    constexpr float kDoubt = 1.5f * 0.2887f, kLeastUnits = 9;  // a dimension, from y to g
    float square = l2 ? y.whole.square + score : y.whole.square;
    const float near = kLeastUnits * y.whole.unit;
    const bool centred = l2 && !(square > near * near * float(d_));
    if (centred) {
        kernels().round_to_bytes(y.y, &centres_[group * d_], d_, y.scratch.data(), y.offset);
        square = y.offset.square;
    }
    const auto norms = centred ? CodedCells::kNorms : CodedCells::kShiftedNorms;
    const CodedCells cells{&codes_[starts_[group] / kPanel * CodedCells::panel_bytes(d_)],
                           sizes_[group],
                           d_,
                           l2 ? norms : CodedCells::kRows,
                           score,
                           kDoubt * std::sqrt(square)};
    kernels().estimate_cells(cells, centred ? y.offset : y.whole, scores);
    if (!l2 && !slot_offsets_.empty())
        kernels().scale_and_add(scores, slots(group), 1, &slot_offsets_[starts_[group]]);
}

}  // namespace vlq
