// The k least of the keys that a block computes, without writing them all to memory.
//
// Each warp tests its keys against a bound held in a register, and appends those that pass to a
// buffer with one ballot and one atomic. When the buffer fills, a radix selection cuts it back
// to k and tightens the bound, after which few keys pass. k is a run-time value with no limit:
// a buffer too large for shared memory lies in global memory.
#pragma once

#include "gpu/kernels/sort.cuh"
#include "gpu/runtime/limits.h"

namespace vlq::gpu {

class BlockSelect {
    static constexpr unsigned kBins = 256;

    struct alignas(16) State {
        unsigned histogram[kBins];
        unsigned count;
        // Where the k-th key fell, and how many keys are before and in that bin.
        unsigned bin, below, inside;
    };

  public:
    // A thread offers at most kOffers keys in a round, which spreads the cost of its barrier.
    static constexpr unsigned kOffers = 4, kRound = kOffers * kThreads;

    __host__ __device__ static size_t capacity(size_t k) {
        return kRound + (2 * k > kThreads ? 2 * k : kThreads);
    }

    // Keys of global memory that a block needs, if `taken` shared bytes are used for other things.
    static size_t overflow_keys(const Limits& limits, size_t k, size_t taken = 0) {
        return taken + shared_bytes(k, false) <= limits.shared_per_block ? 0 : capacity(k);
    }

    static size_t shared_bytes(size_t k, bool overflows) {
        return sizeof(State) + (overflows ? 0 : capacity(k) * sizeof(Key));
    }

    static constexpr size_t kLeastSharedBytes = sizeof(State);

    // Includes a block barrier. `overflow` is null, or has overflow_keys() for each block.
    __device__ BlockSelect(unsigned k, unsigned char* shared, Key* overflow)
        : state_(*reinterpret_cast<State*>(shared)), k_(k) {
        const size_t block = size_t(blockIdx.y) * gridDim.x + blockIdx.x;
        keys_ = overflow ? overflow + block * capacity(k)
                         : reinterpret_cast<Key*>(shared + sizeof(State));
        for (unsigned bin = threadIdx.x; bin < kBins; bin += kThreads) state_.histogram[bin] = 0;
        if (threadIdx.x == 0) state_.count = 0;
        __syncthreads();
    }

    // For a whole warp. A lane with nothing to offer passes kNoKey.
    __device__ void offer(Key key) {
        const unsigned passing = __ballot_sync(kAllLanes, key <= bound_);
        if (!passing) return;
        unsigned first = 0;
        if (lane() == 0) first = atomicAdd(&state_.count, unsigned(__popc(passing)));
        first = __shfl_sync(kAllLanes, first, 0);
        if (key <= bound_) keys_[first + __popc(passing & lanes_below())] = key;
        full_ |= first + __popc(passing) > capacity(k_) - kRound;
    }

    // For the whole block. Returns whether the bound has tightened.
    __device__ bool end_round() {
        if (!__syncthreads_or(full_)) return false;
        keep_least();
        return true;
    }

    // Offers key_of(i) for all i below n.
    template <class KeyOf>
    __device__ void offer_all(unsigned n, KeyOf key_of) {
        for (size_t base = 0; base < n; base += kRound) {
            for (unsigned step = 0; step < kRound && base + step < n; step += kThreads) {
                const size_t i = base + step + threadIdx.x;
                offer(i < n ? key_of(unsigned(i)) : kNoKey);
            }
            end_round();
        }
    }

    // For the whole block, after a round. Returns how many keys were kept, and sorts them.
    __device__ unsigned finish() {
        if (state_.count > k_) keep_least();
        const unsigned count = state_.count;
        block_sort(keys_, count, kNoKey);
        return count;
    }

    __device__ Key bound() const { return bound_; }
    __device__ Key operator[](unsigned i) const { return keys_[i]; }

  private:
    __device__ void keep_least() {
        const unsigned count = state_.count;
        bound_ = min(find_bound(count), bound_);
        if (threadIdx.x == 0) state_.count = 0;
        for (unsigned base = 0; base < count; base += kThreads) {
            const Key key = base + threadIdx.x < count ? keys_[base + threadIdx.x] : kNoKey;
            __syncthreads();  // survivors overwrite keys that have been read, and no others
            offer(key);
        }
        __syncthreads();
        full_ = 0;
    }

    // A bound that exactly k keys meet, a byte at a time. Unless scores tie, three or four do.
    __device__ Key find_bound(unsigned count) {
        Key prefix = 0, known = 0;
        unsigned wanted = k_;
        for (int shift = 56;; shift -= 8) {
            for (unsigned i = threadIdx.x; i < count; i += kThreads) {
                const Key key = keys_[i];
                if ((key & known) == prefix) atomicAdd(&state_.histogram[key >> shift & 255], 1u);
            }
            __syncthreads();
            if (warp() == 0) find_bin(wanted);
            __syncthreads();
            prefix |= Key(state_.bin) << shift;
            known |= Key(255) << shift;
            wanted -= state_.below;
            if (wanted == state_.inside || shift == 0) return prefix | ~known;
        }
    }

    // Also clears the histogram.
    __device__ void find_bin(unsigned wanted) {
        constexpr unsigned kEach = kBins / kLanes;
        unsigned* bins = state_.histogram + lane() * kEach;
        unsigned sum = 0;
        for (unsigned i = 0; i < kEach; ++i) sum += bins[i];
        unsigned below = warp_prefix_sum(sum) - sum;
        for (unsigned i = 0; i < kEach; ++i) {
            if (below < wanted && wanted <= below + bins[i]) {
                state_.bin = lane() * kEach + i;
                state_.below = below;
                state_.inside = bins[i];
            }
            below += bins[i];
            bins[i] = 0;
        }
    }

    State& state_;
    Key* keys_;
    Key bound_ = kNoKey - 1;  // no larger key can be among the k least
    unsigned k_;
    int full_ = 0;
};

}  // namespace vlq::gpu
