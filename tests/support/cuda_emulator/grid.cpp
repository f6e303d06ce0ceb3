// A thread runs until it has to wait for others, and a warp until it reaches a block barrier.
// That drives them as far apart as CUDA allows, so a missing barrier gives a wrong result.
#include "grid.h"

#include <cstdlib>
#include <numeric>
#include <random>
#include <vector>

#include "fibre.h"
#include "sanitizer.h"

dim3 threadIdx, blockIdx, blockDim, gridDim;

// Kernels declare it as `extern __shared__`. Its end only ever catches overruns.
constexpr size_t kGuardBytes = 16 << 10;
alignas(16) thread_local unsigned char dynamic_shared[emulator::kMaxSharedBytes + kGuardBytes];

namespace emulator {
namespace {

constexpr unsigned kLanes = 32;
constexpr unsigned char kGarbage = 0xfb;

unsigned first_seed() {
    const char* text = std::getenv("FAISS_VLQ_EMULATOR_SEED");
    return text ? unsigned(std::atol(text)) : 1;
}

std::mt19937 random_bits(first_seed());
size_t tensor_instructions = 0;

struct Warp {
    unsigned arrived = 0, round = 0;
    Collective collective{};
    // A lane may enter the next collective before the others have read the last one's values.
    uint64_t values[2][kLanes];
    float a[2][16][8], b[2][8][8];  // of a tensor instruction: by row of A, and by column of B
};

struct Block {
    const std::function<void()>* thread;
    Fibre host, fibres[kMaxThreads];
    Warp warps[kMaxThreads / kLanes];
    unsigned ready[kMaxThreads], ready_count;  // a stack of threads
    unsigned arrived, finished;
    int barrier_line, votes, last_votes;
    const char* fault;
} block;

void wake_warp(unsigned warp) {
    // An odd stride visits every lane.
    const unsigned bits = unsigned(random_bits()), stride = bits >> 8 | 1;
    for (unsigned i = 0; i < kLanes; ++i)
        block.ready[block.ready_count++] = warp * kLanes + (bits + i * stride) % kLanes;
}

void wake_block() {
    unsigned order[kMaxThreads / kLanes];
    const unsigned count = blockDim.x / kLanes;
    std::iota(order, order + count, 0u);
    std::shuffle(order, order + count, random_bits);
    for (unsigned i = 0; i < count; ++i) wake_warp(order[i]);
}

void run_next(Fibre& running) {
    if (block.ready_count == 0 || block.fault) return running.switch_to(block.host);
    threadIdx.x = block.ready[--block.ready_count];
    running.switch_to(block.fibres[threadIdx.x]);
}

void wait() { run_next(block.fibres[threadIdx.x]); }

void thread_main() {
    for (;;) {  // once for each block
        (*block.thread)();
        ++block.finished;
        wait();
    }
}

void run_block(size_t shared_bytes) {
    unsigned char* const end = dynamic_shared + shared_bytes;
    constexpr size_t kChecked = 256;
    std::memset(dynamic_shared, kGarbage, shared_bytes + kChecked);
    poison(end, kGuardBytes);
    block.arrived = block.finished = block.ready_count = 0;
    block.votes = 0;
    for (Warp& warp : block.warps) warp.arrived = 0;
    wake_block();
    run_next(block.host);
    unpoison(end, kGuardBytes);
    if (block.fault) return;
    if (block.finished < blockDim.x)
        block.fault = "some threads wait at a barrier or shuffle that the others never reach";
    if (size_t(std::count(end, end + kChecked, kGarbage)) != kChecked)
        block.fault = "a write past the end of shared memory";
}

}  // namespace

const uint64_t* meet_warp(Collective collective, unsigned mask, uint64_t value) {
    Warp& warp = block.warps[threadIdx.x / kLanes];
    uint64_t* values = warp.values[warp.round % 2];
    if (mask != ~0u) block.fault = "only collectives of whole warps are emulated";
    if (warp.arrived && warp.collective != collective)
        block.fault = "the lanes of a warp are in different collectives";
    warp.collective = collective;
    values[threadIdx.x % kLanes] = value;
    if (++warp.arrived == kLanes) {
        if (collective == Collective::ballot)
            for (unsigned lane = 1; lane < kLanes; ++lane) values[0] |= values[lane] << lane;
        warp.arrived = 0;
        ++warp.round;
        wake_warp(threadIdx.x / kLanes);
    }
    wait();
    return values;
}

// As the hardware does, it ignores the last 13 bits of A and B, and rounds its sums towards zero.
void mma_m16n8k8_tf32(float* sums, std::array<unsigned, 4> a, std::array<unsigned, 2> b) {
    Warp& warp = block.warps[threadIdx.x / kLanes];
    const unsigned group = threadIdx.x % kLanes / 4, member = threadIdx.x % 4;
    const auto value = [](unsigned bits) { return __uint_as_float(bits >> 13 << 13); };
    auto& rows = warp.a[warp.round % 2];
    auto& columns = warp.b[warp.round % 2];
    for (unsigned i = 0; i < 4; ++i) rows[group + i % 2 * 8][member + i / 2 * 4] = value(a[i]);
    for (unsigned i = 0; i < 2; ++i) columns[group][member + i * 4] = value(b[i]);
    meet_warp(Collective::mma, ~0u, 0);
    if (threadIdx.x % kLanes == 0) ++tensor_instructions;
    for (unsigned i = 0; i < 4; ++i) {
        const float *row = rows[group + i / 2 * 8], *column = columns[2 * member + i % 2];
        double sum = sums[i];
        for (unsigned k = 0; k < 8; ++k) sum += double(row[k]) * column[k];
        constexpr unsigned kExtraBits = 52 - 23;
        sums[i] =
            float(reinterpret<double>(reinterpret<uint64_t>(sum) >> kExtraBits << kExtraBits));
    }
}

int meet_block(int line, bool vote) {
    if (block.arrived && block.barrier_line != line)
        block.fault = "the threads of a block are at different barriers";
    block.barrier_line = line;
    block.votes += vote;
    if (++block.arrived == blockDim.x) {
        block.last_votes = block.votes;
        block.arrived = 0;
        block.votes = 0;
        wake_block();
    }
    wait();
    return block.last_votes;
}

const char* run_grid(const cudaLaunchConfig_t& config, const std::function<void()>& thread) {
    gridDim = config.gridDim;
    blockDim = config.blockDim;
    if (blockDim.x % kLanes || blockDim.y != 1 || blockDim.z != 1 || gridDim.z != 1)
        return "only 1-D blocks of whole warps, in 1-D or 2-D grids, are emulated";
    threadIdx = {0, 0, 0};
    block.thread = &thread;
    block.fault = nullptr;
    for (unsigned i = 0; i < blockDim.x; ++i) block.fibres[i].prepare(thread_main);

    std::vector<size_t> order(size_t(gridDim.x) * gridDim.y);
    std::iota(order.begin(), order.end(), size_t(0));
    std::shuffle(order.begin(), order.end(), random_bits);
    for (size_t i : order) {
        blockIdx = {unsigned(i % gridDim.x), unsigned(i / gridDim.x), 0};
        run_block(config.dynamicSmemBytes);
        if (block.fault) break;
    }
    return block.fault;
}

void seed_schedule(unsigned seed) { random_bits.seed(seed); }
size_t count_tensor_instructions() { return tensor_instructions; }

}  // namespace emulator
