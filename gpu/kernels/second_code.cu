#include "gpu/kernels/second_code.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

constexpr unsigned kRow = 8;  // dimensions
constexpr unsigned kGuides = ScalarCode::kGuides;

// A code has no alignment.
__device__ uint64_t load_bytes(const uint8_t* from, unsigned count) {
    uint64_t bits = 0;
    for (unsigned i = 0; i < count; ++i) bits |= uint64_t(from[i]) << 8 * i;
    return bits;
}

__device__ void store_bytes(uint8_t* to, uint64_t bits, unsigned count) {
    for (unsigned i = 0; i < count; ++i) to[i] = uint8_t(bits >> 8 * i);
}

__device__ float load_float(const uint8_t* from) {
    return __uint_as_float(unsigned(load_bytes(from, sizeof(float))));
}

__device__ float middle_of(unsigned width) { return float((1u << width) - 1) / 2; }

// A stored code, with the tables that the sign of its scale names.
struct StoredCode {
    __device__ StoredCode(const SecondView& second, const uint8_t* bytes)
        : bytes(bytes),
          is_plain(second.has_plain && load_bytes(bytes, sizeof(float)) >> 31),
          scale(is_plain ? -load_float(bytes) : load_float(bytes)),
          tables(is_plain ? second.plain : second.trained) {}

    __device__ float bias() const { return load_float(bytes + sizeof(float)); }

    // Calls use(i, level less the middle) for a row's dimensions, numbered in the code's order.
    template <class Use>
    __device__ void read_row(unsigned row, Use use) const {
        const unsigned width = tables.width(row);
        const uint64_t bits = load_bytes(bytes + tables.starts[row], width);
        VLQ_UNROLL
        for (unsigned i = 0; i < kRow; ++i) {
            const unsigned level = unsigned(bits >> i * width) & ((1u << width) - 1);
            use(row * kRow + i, float(level) - middle_of(width));
        }
    }

    const uint8_t* bytes;
    bool is_plain;
    float scale;
    SecondTablesView tables;
};

// As ScalarCode::Fit.
struct Fit {
    float inverse_trial, scale, error;
};

// A warp for each vector.
struct SecondEncoder {
    const ModelView& model;
    uint8_t* code;
    float* e;  // the remainder, in the code's order and of length 1, and then room to steer
    size_t cell;
    SecondTablesView second = model.second.trained;  // those in use
    const size_t region = cell * model.nedge + code[Shape::kEdgeByte];
    const float lambda = model.lambda(code[Shape::kLambdaByte]);

    __device__ float anchor(unsigned dimension) const {
        const float c = model.centroid(cell)[dimension];
        return c + lambda * (model.centroid(model.edges[region])[dimension] - c);
    }

    __device__ float residual(unsigned dimension) const {
        return model.residual(code + Shape::kPqByte, dimension);
    }

    // Less the middle. What fills up the last row is 0, as is its step.
    __device__ float level(const float* values, unsigned i, float inverse_scale) const {
        const float middle = middle_of(second.width(i / kRow));
        const float steps = i < model.d ? values[i] * (1 / second.steps[i]) * inverse_scale : 0;
        return float(int(fmaxf(fminf(steps + middle + 0.5f, 2 * middle), 0.f))) - middle;
    }

    template <class Term>
    __device__ float sum(Term term) const {
        float total = 0;
        for (unsigned i = lane(); i < model.d; i += kLanes) total += term(i);
        return warp_sum(total);
    }

    // Writes e in the order of the tables in use, and returns the length that it had.
    __device__ float load_remainder(const float* y) {
        const float length = sqrtf(sum([&](unsigned i) {
            const unsigned dimension = second.order[i];
            e[i] = y[dimension] - anchor(dimension) - residual(dimension);
            return e[i] * e[i];
        }));
        const bool is_usable = length > 1e-30f && length < INFINITY;
        const float unit = is_usable ? 1 / length : 0;
        for (unsigned i = lane(); i < model.d; i += kLanes) e[i] *= unit;
        return is_usable ? length : 0;
    }

    __device__ Fit fit_at(float trial) const {
        const auto tried = [&](unsigned i) { return level(e, i, 1 / trial) * second.steps[i]; };
        const float along = sum([&](unsigned i) { return tried(i) * e[i]; });
        const float square = sum([&](unsigned i) { return tried(i) * tried(i); });
        const float scale = square > 0 ? along / square : 0;
        const float error = sum([&](unsigned i) {
            const float left = e[i] - scale * tried(i);
            return left * left;
        });
        return {1 / trial, scale, error};
    }

    // As ScalarCode::fit.
    __device__ Fit best_fit() const {
        float unclipped = 1e-6f;
        for (unsigned i = lane(); i < model.d; i += kLanes) {
            const float middle = middle_of(second.width(i / kRow));
            if (middle > 0)
                unclipped = fmaxf(unclipped, fabsf(e[i]) / second.steps[i] / (middle + 0.5f));
        }
        unclipped = -key_score(warp_min(make_key(-unclipped, 0)));

        const float trials[] = {1, ScalarCode::kFlatTrial, ScalarCode::kPeakedTrial,
                                sqrtf(unclipped), unclipped};
        Fit best{1, 0, INFINITY};
        VLQ_ROLLED
        for (const float trial : trials) {
            const Fit fit = fit_at(trial);
            if (fit.error < best.error) best = fit;
        }
        return best;
    }

    // As SecondCode::encode.
    __device__ void encode(const float* y, const float* direction) {
        constexpr float kGain = SecondCode::kPlainGain;
        const float length = load_remainder(y);
        Fit fit = best_fit();
        bool is_plain = false;
        if (model.second.has_plain && fit.error > kGain * model.second.usual_plain_error) {
            second = model.second.plain;
            load_remainder(y);
            const Fit other = best_fit();
            is_plain = kGain * other.error < fit.error;
            if (is_plain) {
                fit = other;
            } else {
                second = model.second.trained;
                load_remainder(y);
            }
        }
        const float* values = direction ? steer(y, direction, fit.inverse_trial, fit.scale) : e;
        if (direction) fit.scale = steered_scale(values, fit.inverse_trial);
        write(values, fabsf(fit.scale * length), is_plain, fit.inverse_trial);
    }

    // The scale that ScalarCode::steer returns, once steer() has left its axes after e.
    __device__ float steered_scale(const float* values, float inverse_scale) const {
        const float* u = e + model.second.padded();
        const auto t = [&](unsigned i) {
            return level(values, i, inverse_scale) * second.steps[i];
        };
        const float along = sum([&](unsigned i) { return t(i) * u[i]; });
        const float weighted = float(model.d) * ScalarCode::kScaleWeight * along;
        const float square = sum([&](unsigned i) { return t(i) * t(i); }) + weighted * along;
        const float product = sum([&](unsigned i) { return e[i] * (t(i) + weighted * u[i]); });
        return square > 0 ? fmaxf(product / square, 0.f) : 0;
    }

    // As ScalarCode::steer. Returns what to round in place of e.
    __device__ const float* steer(const float* y, const float* direction, float inverse_scale,
                                  float fitted) const {
        const unsigned n = model.second.padded();
        float *axes = e + n, *target = axes + kGuides * n, *best = target + n;
        const auto add = [&](float* to, float factor, const float* from) {
            for (unsigned i = lane(); i < model.d; i += kLanes) to[i] += factor * from[i];
        };
        const auto dot = [&](const float* a, const float* b) {
            return sum([&](unsigned i) { return a[i] * b[i]; });
        };
        const float* c = model.centroid(cell);
        for (unsigned i = lane(); i < model.d; i += kLanes) {
            const unsigned at = second.order[i];
            axes[i] = direction[at];
            axes[n + i] = y[at] - c[at];
            axes[2 * n + i] = c[at];
            target[i] = best[i] = e[i];
        }
        for (float* axis = axes; axis < target; axis += n) {
            const float whole = dot(axis, axis);
            for (const float* other = axes; other < axis; other += n)
                add(axis, -dot(axis, other), other);
            const float rest = dot(axis, axis);
            const float unit = rest > 1e-6f * whole + 1e-30f ? 1 / sqrtf(rest) : 0;
            for (unsigned i = lane(); i < model.d; i += kLanes) axis[i] *= unit;
        }

        const auto error = [&](unsigned i) {
            return e[i] - fitted * level(target, i, inverse_scale) * second.steps[i];
        };
        float least_cost = INFINITY;
        for (unsigned number = 0; number < ScalarCode::kSteeringRounds; ++number) {
            float cost = sum([&](unsigned i) { return error(i) * error(i); });
            float along[kGuides];
            VLQ_UNROLL
            for (unsigned g = 0; g < kGuides; ++g) {
                along[g] = sum([&](unsigned i) { return error(i) * axes[g * n + i]; });
                cost += float(model.d) * ScalarCode::kGuideWeight * along[g] * along[g];
            }
            if (cost < least_cost) {
                least_cost = cost;
                for (unsigned i = lane(); i < model.d; i += kLanes) best[i] = target[i];
            }
            VLQ_UNROLL
            for (unsigned g = 0; g < kGuides; ++g) add(target, along[g], axes + g * n);
        }
        return best;
    }

    __device__ void write(const float* values, float scale, bool is_plain,
                          float inverse_scale) const {
        uint8_t* const out = code + model.second_byte();
        if (lane() == 0)
            store_bytes(out, __float_as_uint(is_plain ? -scale : scale), sizeof(float));
        if (model.l2) {
            const float bias =
                (lambda * lambda - lambda) * model.edge_norms[region] + sum([&](unsigned i) {
                    const unsigned dimension = second.order[i];
                    const float coded = residual(dimension) +
                                        scale * second.steps[i] * level(values, i, inverse_scale);
                    return coded * (coded + 2 * anchor(dimension));
                });
            if (lane() == 0) store_bytes(out + sizeof(float), __float_as_uint(bias), sizeof(float));
        }
        __syncwarp();  // a lane now reads what others wrote
        for (unsigned row = lane(); row < model.second.rows; row += kLanes) {
            const unsigned width = second.width(row);
            uint64_t bits = 0;
            for (unsigned i = 0; i < kRow; ++i)
                bits |= uint64_t(level(values, row * kRow + i, inverse_scale) + middle_of(width))
                        << i * width;
            store_bytes(out + second.starts[row], bits, width);
        }
    }
};

__global__ void __launch_bounds__(kThreads)
    encode_second_kernel(ModelView model, size_t n, EncodeTile tile, float* remainders) {
    const size_t i = grid_warp();
    if (i >= n) return;
    const size_t rows = tile.directions ? kSteeringRows : 1;
    SecondEncoder{model, tile.codes + i * model.code_size,
                  remainders + i * rows * model.second.padded(), key_number(tile.cells[i])}
        .encode(tile.y + i * model.d, tile.directions ? tile.directions + i * model.d : nullptr);
}

// <y, t> is then the code's scale, times the sum of its levels so weighted.
__global__ void weigh_kernel(ModelView model, size_t n, const float* y, float* weights) {
    const SecondView& second = model.second;
    const size_t query = grid_thread() / second.weight_count();
    if (query >= n) return;
    const bool is_plain = grid_thread() % second.weight_count() >= second.padded();
    const SecondTablesView tables = is_plain ? second.plain : second.trained;
    const size_t i = grid_thread() % second.padded();
    weights[grid_thread()] =
        i < model.d ? y[query * model.d + tables.order[i]] * tables.steps[i] : 0;
}

__device__ float exact_distance(const ModelView& model, const float* y, const Segment& segment,
                                const Slot& slot, const StoredCode& code) {
    float sum = 0;
    for (unsigned row = 0; row < model.second.rows; ++row)
        code.read_row(row, [&](unsigned i, float level) {
            if (i >= model.d) return;
            const float error = first_code_error(model, y, segment, slot, code.tables.order[i]) -
                                code.scale * code.tables.steps[i] * level;
            sum += error * error;
        });
    return sum;
}

// A group of lanes for each vector, with a row to a lane.
__global__ void __launch_bounds__(kThreads)
    rescore_kernel(ModelView model, StorageView storage, ChoiceTile choice, ScanTile scan,
                   const float* weights, Found* found) {
    const size_t query = blockIdx.y, number = grid_thread() / kGroup;
    found += query * scan.k;
    if (grid_warp() * (kLanes / kGroup) >= scan.k) return;
    // Lanes with no vector of their own go through the motions, as all must join in a shuffle.
    const Found own = number < scan.k ? found[number] : Found{kNoKey, 0, 0, 0, 0};
    const bool exists = own.key != kNoKey;
    if (!__ballot_sync(kAllLanes, exists)) return;

    const float* const y = scan.y + query * model.d;
    const float norm = model.l2 ? square_norm(y, model.d) : 0;
    const ArenaView arena = storage.arena(own.cell);
    const Slot slot(model, arena.blocks, own.slot);
    const uint8_t* const bytes = arena.second_codes + size_t(own.slot) * model.second.bytes;
    float sum = 0;
    if (exists) {
        const StoredCode code(model.second, bytes);
        weights +=
            query * model.second.weight_count() + (code.is_plain ? model.second.padded() : 0);
        for (unsigned row = lane() % kGroup; row < model.second.rows; row += kGroup)
            code.read_row(row, [&](unsigned i, float level) { sum += weights[i] * level; });
        sum *= (model.l2 ? -2 : -1) * code.scale;
        // Afresh, as the scan's table may have been rounded to halves.
        const float* const table = scan.tables + query * model.table_size();
        for (unsigned j = lane() % kGroup; j < model.m; j += kGroup)
            sum += table[j * model.ksub + slot.pq_bits(j * model.nbits, model.nbits)];
    }
    sum = warp_sum<kGroup>(sum);
    if (!exists || lane() % kGroup) return;

    const Segment& segment = choice.segments[choice.segment_of(query, key_number(own.key) / 4)];
    float distance = (segment.base + norm) + segment.slope * float(slot.lambda()) + sum;
    if (model.l2) {
        const StoredCode code(model.second, bytes);
        distance += code.bias();
        if (is_doubtful(distance, float_error(segment, norm)))
            distance = exact_distance(model, y, segment, slot, code);
    }
    found[number].distance = distance;
}

}  // namespace

void encode_second(Stream& stream, const ModelView& model, size_t n, const EncodeTile& tile,
                   float* remainders) {
    stream.launch(encode_second_kernel, blocks_for(n, kWarps), kThreads, 0, model, n, tile,
                  remainders);
}

void rescore(Stream& stream, const ModelView& model, const StorageView& storage, size_t n,
             const ChoiceTile& choice, const ScanTile& scan, float* weights, Found* found) {
    stream.launch(weigh_kernel, blocks_for(n * model.second.weight_count(), kThreads), kThreads, 0,
                  model, n, scan.y, weights);
    stream.launch(rescore_kernel, dim3(blocks_for(scan.k, kThreads / kGroup), unsigned(n)),
                  kThreads, 0, model, storage, choice, scan, weights, found);
}

}  // namespace vlq::gpu
