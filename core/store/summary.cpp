#include "core/store/summary.h"

#include <algorithm>
#include <cmath>

#include "core/support/half.h"

namespace vlq {

namespace {

struct Averages {
    explicit Averages(const Moments& sums, double energy_unit) : n(double(sums.count)) {
        lambda = double(sums.lambda_sum) / n;
        variance = std::max(0., double(sums.lambda_square_sum) / n - lambda * lambda);
        energy = double(sums.energy_sum) / n * energy_unit;
    }

    double n, lambda, variance;
    double energy;  // |r|^2, were the codewords orthogonal
};

// A full region repays its fixed cost better than a small one. Under L2, a region whose vectors lie
// far off its line is less likely to hold a near one; under inner product, long residuals can only
// help. The weights are broad optima of recall against vectors scanned.
double penalty(Metric metric, const Averages& region, const Averages& cell) {
    if (metric == Metric::l2) return 0.25 * region.energy - 0.03 * cell.energy * std::log(region.n);
    return -0.45 * std::sqrt(region.energy) - 0.01 * std::sqrt(cell.energy) * std::log(region.n);
}

}  // namespace

float penalty_unit(const Model& model, size_t cell) {
    const float scale = model.bias_scale(cell);  // 2^-14 of the largest squared length
    return model.shape.metric == Metric::l2 ? scale : std::sqrt(scale) * 0x1p-7f;
}

void Moments::add(const Model& model, uint8_t lambda, const uint8_t* pq, size_t stride) {
    ++count;
    lambda_sum += lambda;
    lambda_square_sum += lambda * lambda;
    for (size_t j = 0; j < model.shape.m; ++j)
        energy_sum +=
            model.codeword_energies[j * model.shape.ksub() + model.pq_index(pq, j, stride)];
}

// The segment is lambda's mean, give or take its deviation. A few vectors say little about that,
// so the cell's own variance counts as two more. Under inner product an end of the segment always
// wins, which flatters long ones, so there it is the mean alone, as it is for a ray.
void summarize(const Model& model, size_t cell, const Moments* moments, Summary* summaries) {
    constexpr double kPrior = 2;
    const size_t nedge = model.shape.nedge;
    const bool l2 = model.shape.metric == Metric::l2;
    Moments total;
    for (const Moments* sums = moments; sums < moments + nedge; ++sums) {
        total.count += sums->count, total.energy_sum += sums->energy_sum;
        total.lambda_sum += sums->lambda_sum, total.lambda_square_sum += sums->lambda_square_sum;
    }
    std::fill_n(summaries, nedge, Summary{});
    if (total.count <= 0) return;

    const double energy_unit = model.energy_unit * model.gain(cell) * model.gain(cell);
    const Averages all(total, energy_unit);
    const auto byte = [](double level) { return uint8_t(std::clamp(level + 0.5, 0., 255.)); };
    for (size_t edge = 0; edge < nedge; ++edge) {
        if (moments[edge].count <= 0) continue;
        const Averages own(moments[edge], energy_unit);
        const double spread =
            l2 && !model.tables.rays
                ? std::sqrt((own.n * own.variance + kPrior * all.variance) / (own.n + kPrior))
                : 0;
        const double units = penalty(model.shape.metric, own, all) / penalty_unit(model, cell);
        summaries[edge] = l2 && model.tables.rank_whole_lines
                              ? Summary{0, 255, 0}
                              : Summary{byte(own.lambda - spread), byte(own.lambda + spread),
                                        to_half(float(units))};
    }
}

RegionStatistics::RegionStatistics(const Model& model, const Moments* moments)
    : sizes(model.shape.nregion()), summaries(sizes.size()) {
    const size_t nedge = model.shape.nedge;
    for (size_t i = 0; i < sizes.size(); ++i) sizes[i] = uint64_t(moments[i].count);
    for (size_t cell = 0; cell < model.shape.nlist; ++cell)
        summarize(model, cell, moments + cell * nedge, &summaries[cell * nedge]);
}

}  // namespace vlq
