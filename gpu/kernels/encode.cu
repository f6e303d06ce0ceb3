// A warp encodes one vector, so the many small reductions are shuffles and need no block barrier.
#include "core/encode/encode.h"
#include "gpu/kernels/encode.h"
#include "gpu/kernels/warp.cuh"

namespace vlq::gpu {
namespace {

// A residual, each line's lambda and loss, the index chosen by each sub-quantizer, and for an
// additive code two generations of paths.
__host__ __device__ size_t working_floats(const ModelView& model) {
    const size_t paths = model.gains ? 2 * kPaths : 0;
    return model.d + 2 * model.nedge + (1 + paths) * ((model.m + 3) / 4);
}

struct Trial {
    unsigned edge, lambda;
    float error;
};

// Each lane scores kOwn codewords of a sub-quantizer.
template <unsigned kOwn>
struct Encoder {
    const ModelView& model;
    const float *y, *u;
    size_t cell;
    float* residual;
    float *lambdas = residual + model.d, *losses = lambdas + model.nedge;
    uint8_t* indices = reinterpret_cast<uint8_t*>(losses + model.nedge);
    const float* c = model.centroid(cell);

    __device__ const float* neighbour(unsigned edge) const {
        return model.centroid(model.edges[cell * model.nedge + edge]);
    }

    __device__ unsigned begin(unsigned j) const { return model.first_dimensions[j]; }

    __device__ unsigned lambda_byte(float lambda) const {
        const unsigned stride = model.compact ? compact::kLambdaStride : 1;
        const float level =
            (lambda - model.lambda_min) / (model.lambda_step * float(stride)) + 0.5f;
        return level > 0 ? unsigned(fminf(level, float(255 / stride))) * stride : 0;
    }

    // With t = <y - c, s - c>, a line's nearest point is at lambda = t / |s - c|^2, and is nearer
    // than c by lambda * t. A group of lanes shares a line.
    __device__ void measure_lines() {
        for (unsigned first = 0; first < model.nedge; first += kLanes / kGroup) {
            const unsigned edge = first + lane() / kGroup;
            const float* s = neighbour(min(edge, model.nedge - 1));
            float t = 0;
            for (unsigned i = lane() % kGroup; i < model.d; i += kGroup)
                t += (y[i] - c[i]) * (s[i] - c[i]);
            t = warp_sum<kGroup>(t);
            if (model.rays) t = fmaxf(t, 0.f);
            if (edge >= model.nedge || lane() % kGroup) continue;
            const float norm = model.edge_norms[cell * model.nedge + edge];
            lambdas[edge] = norm > 0 ? t / norm : 0;
            losses[edge] = -fmaxf(lambdas[edge] * t, 0.f);
        }
        __syncwarp();
    }

    // The nearest line whose key is at least `floor`.
    __device__ Key next_line(Key floor) const {
        Key best = kNoKey;
        for (unsigned edge = lane(); edge < model.nedge; edge += kLanes) {
            const Key key = make_key(losses[edge], edge);
            if (key >= floor) best = min(best, key);
        }
        return warp_min(best);
    }

    // If steered, `rest` is the error along u that would be left by a zero codeword.
    template <bool kSteered>
    __device__ unsigned best_codeword(unsigned j, float rest) const {
        const unsigned first = lane() % model.ksub;
        float fits[kOwn] = {}, alongs[kOwn] = {};
        for (unsigned i = begin(j); i < begin(j + 1); ++i) {
            VLQ_UNROLL
            for (unsigned own = 0; own < kOwn; ++own) {
                const float value = model.codeword(i, first + own * kLanes);
                fits[own] += residual[i] * value;
                if (kSteered) alongs[own] += u[i] * value;
            }
        }
        Key best = kNoKey;
        VLQ_UNROLL
        for (unsigned own = 0; own < kOwn; ++own) {
            const unsigned index = first + own * kLanes;
            float loss = model.codeword_norms[j * model.ksub + index] - 2 * fits[own];
            if (kSteered)
                loss += model.parallel_weight * (rest - alongs[own]) * (rest - alongs[own]);
            best = min(best, make_key(loss, index));
        }
        return key_number(warp_min(best));
    }

    // It is divided by the cell's gain.
    __device__ void write_residual(const Trial& trial) {
        const float *s = neighbour(trial.edge), lambda = model.lambda(trial.lambda);
        __syncwarp();  // the last residual is no longer in use
        for (unsigned i = lane(); i < model.d; i += kLanes)
            residual[i] = ((y[i] - c[i]) - lambda * (s[i] - c[i])) * (1 / model.gain(cell));
        __syncwarp();
    }

    __device__ void quantize(const Trial& trial) {
        write_residual(trial);
        for (unsigned j = 0; j < model.m; ++j) {
            const unsigned index = best_codeword<false>(j, 0);
            if (lane() == 0) indices[j] = uint8_t(index);
        }
        __syncwarp();
    }

    __device__ float error(unsigned i) const {
        return residual[i] - model.decoded(i, [&](unsigned j) { return indices[j]; });
    }

    __device__ float along(unsigned j, unsigned index) const {
        float sum = 0;
        for (unsigned i = begin(j) + lane(); i < begin(j + 1); i += kLanes)
            sum += u[i] * model.codeword(i, index);
        return warp_sum(sum);
    }

    // Trades a little error across u for less along it, one sub-quantizer at a time.
    __device__ void steer() {
        float parallel = 0;
        for (unsigned i = lane(); i < model.d; i += kLanes) parallel += error(i) * u[i];
        parallel = warp_sum(parallel);
        for (int sweep = 0; sweep < kSteeringSweeps; ++sweep)
            for (unsigned j = 0; j < model.m; ++j) {
                const float rest = parallel + along(j, indices[j]);
                const unsigned index = best_codeword<true>(j, rest);
                parallel = rest - along(j, index);
                __syncwarp();
                if (lane() == 0) indices[j] = uint8_t(index);
                __syncwarp();
            }
    }

    // Moving lambda by `move` takes move * v off the error e, for v = s - c.
    __device__ void refit_lambda(Trial& trial) const {
        const float* s = neighbour(trial.edge);
        float ee = 0, ev = 0, eu = 0, vu = 0;
        float vv = model.edge_norms[cell * model.nedge + trial.edge];
        for (unsigned i = lane(); i < model.d; i += kLanes) {
            const float e = error(i), v = s[i] - c[i];
            ee += e * e;
            ev += e * v;
            if (u) {
                eu += e * u[i];
                vu += v * u[i];
            }
        }
        ee = warp_sum(ee) * model.gain(cell) * model.gain(cell);
        ev = warp_sum(ev) * model.gain(cell);
        if (u) {
            const float weight = model.parallel_weight;
            eu = warp_sum(eu);
            vu = warp_sum(vu);
            ee += weight * eu * eu;
            ev += weight * eu * vu;
            vv += weight * vu * vu;
        }
        const float before = model.lambda(trial.lambda);
        if (vv > 0) trial.lambda = lambda_byte(before + ev / vv);
        const float move = model.lambda(trial.lambda) - before;
        trial.error = ee + move * (move * vv - 2 * ev);
    }

    __device__ Trial trial_of(unsigned edge) const { return {edge, lambda_byte(lambdas[edge]), 0}; }

    // See PathSearch. Lane s holds the path in slot s, and so does lane s + 16. For each codebook,
    // it measures codeword s against each start, and then takes its offer from each path.
    __device__ Trial search_paths(unsigned starts) {
        const unsigned slot = lane() % kPaths, m = model.m;
        unsigned edge = 0, start = slot < starts ? slot : 0;  // of start number `slot`; of the path
        float error = kNoPath, before = -1;
        Key floor = 0;
        for (unsigned rank = 0; rank < starts; ++rank) {
            const Key line = next_line(floor);
            floor = line + 1;
            write_residual(trial_of(key_number(line)));
            const float square = square_norm(residual, model.d);
            if (rank == slot) {
                edge = key_number(line);
                if (square != before) error = square;
            }
            before = square;
        }
        uint8_t *old = indices + m, *next = old + kPaths * m;
        const float* pairs = model.pairs;
        for (unsigned j = 0; j < m; pairs += j * kPaths * kPaths, ++j) {
            float products[kPaths];  // of codeword `slot`, by start
            for (unsigned rank = 0; rank < starts; ++rank) {
                write_residual(trial_of(__shfl_sync(kAllLanes, edge, int(rank))));
                float sum = 0;
                for (unsigned i = lane() / kPaths; i < model.d; i += 2)
                    sum += residual[i] * model.codeword(j * model.d + i, slot);
                products[rank] = sum + __shfl_xor_sync(kAllLanes, sum, kPaths);
            }
            Key best = kNoKey;
            for (unsigned p = 0; p < kPaths; ++p) {
                float offer =
                    __shfl_sync(kAllLanes, error, int(p)) + model.codeword_norms[j * kPaths + slot];
                offer -= 2 * products[__shfl_sync(kAllLanes, start, int(p))];
                for (unsigned i = 0; i < j; ++i)
                    offer += pairs[(i * kPaths + old[p * m + i]) * kPaths + slot];
                best = min(best, make_key(__shfl_xor_sync(kAllLanes, offer, int(p)), p));
            }
            const unsigned parent = key_number(best);
            error = key_score(best);
            start = __shfl_sync(kAllLanes, start, int(parent));
            for (unsigned i = 0; lane() == slot && i <= j; ++i)
                next[slot * m + i] = i < j ? old[parent * m + i] : uint8_t(slot ^ parent);
            __syncwarp();
            uint8_t* const written = next;
            next = old;
            old = written;
        }
        const unsigned winner = key_number(warp_min(make_key(error, slot)));
        if (lane() < m) indices[lane()] = old[winner * m + lane()];
        start = __shfl_sync(kAllLanes, start, int(winner));
        const Trial best = trial_of(__shfl_sync(kAllLanes, edge, int(start)));
        write_residual(best);
        return best;
    }

    __device__ Trial search(unsigned beam, bool refits) {
        measure_lines();
        if constexpr (kOwn == 1) {
            if (model.gains) {
                Trial best = search_paths(beam);
                if (refits) refit_lambda(best);
                return best;
            }
        }
        Trial best{};
        Key floor = 0;
        for (unsigned rank = 0; rank < beam; ++rank) {
            const Key line = next_line(floor);
            floor = line + 1;
            Trial trial = trial_of(key_number(line));
            quantize(trial);
            if (!refits) return trial;
            refit_lambda(trial);
            if (rank == 0 || trial.error < best.error) best = trial;
        }
        quantize(best);
        if (u) steer();
        refit_lambda(best);
        return best;
    }

    __device__ void write(const Trial& trial, uint8_t* code) const {
        if (lane() == 0) {
            code[Shape::kEdgeByte] = uint8_t(trial.edge);
            code[Shape::kLambdaByte] = uint8_t(trial.lambda);
        }
        for (unsigned byte = lane(); byte < model.pq_bytes; byte += kLanes) {
            const unsigned j = byte * 8 / model.nbits;
            const bool paired = model.nbits == 4 && j + 1 < model.m;
            code[Shape::kPqByte + byte] = uint8_t(indices[j] | (paired ? indices[j + 1] << 4 : 0));
        }
    }
};

template <unsigned kOwn>
__global__ void __launch_bounds__(kThreads)
    encode_kernel(ModelView model, size_t n, EncodeTile tile) {
    const size_t i = grid_warp(), floats = working_floats(model);
    if (i >= n) return;
    float* working = tile.overflow ? tile.overflow + i * floats
                                   : reinterpret_cast<float*>(dynamic_shared) + warp() * floats;
    Encoder<kOwn> encoder{model, tile.y + i * model.d,
                          tile.directions ? tile.directions + i * model.d : nullptr,
                          key_number(tile.cells[i]), working};
    encoder.write(encoder.search(tile.beam, tile.refits), tile.codes + i * model.code_size);
}

size_t block_bytes(const ModelView& model) {
    return kWarps * working_floats(model) * sizeof(float);
}

}  // namespace

size_t encode_overflow(const Limits& limits, const ModelView& model) {
    return block_bytes(model) <= limits.shared_per_block ? 0 : working_floats(model);
}

void encode(Stream& stream, const ModelView& model, size_t n, const EncodeTile& tile) {
    stream.launch(model.nbits == 8 ? encode_kernel<256 / kLanes> : encode_kernel<1>,
                  blocks_for(n, kWarps), kThreads, tile.overflow ? 0 : block_bytes(model), model, n,
                  tile);
}

}  // namespace vlq::gpu
