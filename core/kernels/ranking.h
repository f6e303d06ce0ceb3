// Ranking lines, and finding the least few of many values without a heap.
#pragma once

namespace vlq {
namespace {

// With a = |y - c|^2, b = |y - s|^2 and e = |c - s|^2, the distance to an anchor is
//   a + lambda (b - a) + (lambda^2 - lambda) e,   least at lambda = (e - (b - a)) / 2e.
// For inner product a and b are negated products and e is absent, so an end is best.
inline void score_some_lines(const CellLines& lines, const int32_t* neighbours, Floats e,
                             Ints summaries, float* scores, float* differences) {
    const Floats difference = gather(lines.distances, neighbours) - lines.distance;
    const Floats low = lines.lambda_min + lines.lambda_step * to_floats(summaries & 255);
    const Floats high = lines.lambda_min + lines.lambda_step * to_floats(summaries >> 8 & 255);
    Floats lambda;
    if (lines.points) {
        lambda = low;
    } else if (lines.edge_norms) {
        lambda = e > 0 ? (e - difference) / (e + e) : Floats{};
        if (!lines.whole_lines) lambda = least(greatest(lambda, low), high);
    } else {
        lambda = difference > 0 ? low : high;
    }
    // Shifted into place, a float16 is its value times 2^-112.
    const Floats penalty = (Floats)(summaries >> 3 & int32_t(0x8fffe000)) * 0x1p112f;
    const Floats score =
        lines.distance + lambda * (difference + (lambda - 1) * e) + lines.penalty_unit * penalty;
    // Only an empty region may score infinity, even if the arithmetic overflows.
    store(scores, penalty < 0x1p16f ? least(score, splat(FLT_MAX)) : splat(kInfinity));
    store(differences, difference);
}

void score_lines(const CellLines& cell, float* scores, float* differences) {
    const CellLines lines = cell;  // a copy cannot alias the results
    const auto* summaries = static_cast<const int32_t*>(lines.summaries);
    size_t i = 0;
    for (; i + kLanes <= lines.nedge; i += kLanes)
        score_some_lines(lines, lines.neighbours + i,
                         lines.edge_norms ? load(lines.edge_norms + i) : Floats{},
                         load_as<Ints>(summaries + i), scores + i, differences + i);
    if (const size_t rest = lines.nedge - i) {
        int32_t neighbours[kLanes];
        store(neighbours, load_first(lines.neighbours + i, rest));
        score_some_lines(
            lines, neighbours,
            lines.edge_norms ? (Floats)load_first(lines.edge_norms + i, rest) : Floats{},
            load_first(summaries + i, rest), scores + i, differences + i);
    }
}

inline size_t count_at_most(const float* values, size_t n, float limit) {
    Ints count{};
    for (size_t i = 0; i < n; i += kLanes) count = count_if(count, load(values + i), splat(limit));
    return size_t(sum_of(count));
}

// Maps floats to integers of the same order, and back.
inline int32_t flip_negative(int32_t bits) { return bits < 0 ? INT32_MIN - bits : bits; }
inline int64_t order_of(float value) { return flip_negative(bit_cast<int32_t>(value)); }
inline float value_at(int64_t order) { return bit_cast<float>(flip_negative(int32_t(order))); }

// Counting the values at or below each one is quadratic, but has no branch to mispredict.
template <size_t N>
float kth_of_few(const float* values, size_t k) {
    Floats own[N / kLanes], kth = splat(FLT_MAX);
    Ints counts[N / kLanes] = {}, finite{};
#pragma GCC unroll 16
    for (size_t r = 0; r < N / kLanes; ++r) own[r] = load(values + r * kLanes);
    for (size_t other = 0; other < N; ++other)
#pragma GCC unroll 16
        for (size_t r = 0; r < N / kLanes; ++r)
            counts[r] = count_if(counts[r], splat(values[other]), own[r]);
#pragma GCC unroll 16
    for (size_t r = 0; r < N / kLanes; ++r) {
        kth = counts[r] >= int32_t(k) ? least(own[r], kth) : kth;
        finite = count_if(finite, own[r], splat(FLT_MAX));
    }
    return size_t(sum_of(finite)) > k ? least_of(kth) : FLT_MAX;
}

float kth_limit(const float* values, size_t n, size_t k, size_t slack) {
    if (k >= n) return FLT_MAX;
    if (n <= 48)
        return (n == 16 ? kth_of_few<16> : n == 32 ? kth_of_few<32> : kth_of_few<48>)(values, k);
    Floats lows = splat(FLT_MAX), highs = splat(-FLT_MAX);
    Ints finite{};
    for (size_t i = 0; i < n; i += kLanes) {
        const Floats v = load(values + i);
        lows = least(v, lows);
        highs = v < kInfinity ? greatest(v, highs) : highs;
        finite = count_if(finite, v, splat(FLT_MAX));
    }
    size_t below = 0, within = size_t(sum_of(finite));
    if (within <= k) return FLT_MAX;

    // Fewer than k values are at most `low`, and at least k are at most `high`. Interpolating
    // narrows that fast on smooth data; halving the floats between them is sure to end.
    float low = value_at(order_of(greatest(least_of(lows), -FLT_MAX)) - 1);
    float high = greatest_of(highs);
    const float wanted = float(k) + 0.5f * float(slack);
    for (int round = 0; within > k + slack && order_of(high) - order_of(low) > 1; ++round) {
        const float share = (wanted - float(below)) / float(within - below);
        float pivot = low + (high - low) * least(greatest(share, 0.1f), 0.9f);
        if (round > 16 || !(low < pivot && pivot < high))
            pivot = value_at((order_of(low) + order_of(high)) / 2);
        const size_t count = count_at_most(values, n, pivot);
        (count < k ? low : high) = pivot;
        (count < k ? below : within) = count;
    }
    return high;
}

void fold_minima(const float* values, size_t n, size_t groups, float* minima) {
    for (size_t g = 0; g < groups; g += kLanes) store(minima + g, splat(kInfinity));
    for (size_t begin = 0; begin < n; begin += groups)
        for (size_t g = 0, end = least(groups, n - begin); g < end; g += kLanes)
            store(minima + g, least(load(values + begin + g), load(minima + g)));
}

size_t indices_at_most(const float* values, size_t n, float limit, uint32_t* out) {
    uint32_t* end = out;
    for (size_t i = 0; i < n; i += kLanes)
        end = append_lanes(end, uint32_t(i), load(values + i), splat(limit));
    return size_t(end - out);
}

size_t blocks_at_most(const float* scores, size_t n, float limit, uint32_t* out) {
    size_t count = 0;
    for (size_t block = 0; block < n; ++block, scores += kBlock) {
        Floats lowest = splat(kInfinity);
#pragma GCC unroll 4
        for (size_t lane = 0; lane < kBlock; lane += kLanes)
            lowest = least(load(scores + lane), lowest);
        out[count] = uint32_t(block);
        count += any_at_most(lowest, splat(limit));
    }
    return count;
}

void count_below(const float* values, size_t n, uint32_t* ranks) {
    for (size_t i = 0; i < n; i += kPanel) {
        Ints not_below[kPanel / kLanes] = {};
        for (size_t other = 0; other < n; ++other)
#pragma GCC unroll 4
            for (size_t r = 0; r < kPanel / kLanes; ++r)
                not_below[r] =
                    count_if(not_below[r], load(values + i + r * kLanes), splat(values[other]));
        for (size_t r = 0; r < kPanel / kLanes; ++r)
            store(ranks + i + r * kLanes, int32_t(n) - not_below[r]);
    }
}

}  // namespace
}  // namespace vlq
