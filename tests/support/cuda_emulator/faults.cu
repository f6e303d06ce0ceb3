// Small programs with and without faults, by which test_cuda_emulator.py tests the emulator.
// Usage: faults CASE. Prints "right", "wrong" or a CUDA error, unless the fault kills it.
#include <cuda_runtime.h>

#include <cstdio>
#include <string>
#include <vector>

extern __shared__ __align__(16) unsigned char dynamic_shared[];

namespace {

constexpr unsigned kThreads = 128;

enum Fault { none, no_barrier, no_warp_barrier, split_barrier, lost_lane, overread, overwrite };

// Reverses 0, 1, 2, ... by a roundabout way that needs every kind of cooperation.
__global__ void reverse(unsigned* values, unsigned* total, Fault fault) {
    unsigned* shared = reinterpret_cast<unsigned*>(dynamic_shared);
    const unsigned t = threadIdx.x;
    shared[t + (fault == overwrite)] = values[t + (fault == overread)];
    if (fault == split_barrier && t < 32) {
        __syncthreads();
    } else if (fault != no_barrier) {
        __syncthreads();
    }
    const unsigned from_other_warp = shared[t ^ 96];
    __syncthreads();
    shared[t] = from_other_warp;
    if (fault != no_warp_barrier) __syncwarp();
    const unsigned from_other_lane = shared[t ^ 28];
    if (fault == lost_lane && t == 5) return;
    values[t] = __shfl_xor_sync(~0u, from_other_lane, 3);
    const unsigned odd_lanes = __ballot_sync(~0u, t % 2);
    const bool agree = odd_lanes == 0xaaaaaaaau && __shfl_up_sync(~0u, t, 1) == t - (t % 32 != 0);
    atomicAdd(total, unsigned(agree));
}

__global__ void print_order() { std::printf("%u ", threadIdx.x); }

cudaError_t run(const std::string& name, bool& right) {
    const std::string names[] = {"none",      "no_barrier", "no_warp_barrier", "split_barrier",
                                 "lost_lane", "overread",   "overwrite"};
    const Fault fault = Fault((std::find(names, std::end(names), name) - names) % std::size(names));
    std::vector<unsigned> host(kThreads);
    for (unsigned i = 0; i < kThreads; ++i) host[i] = i;
    const size_t bytes = kThreads * sizeof(unsigned);

    if (name == "out_of_memory") cuda_emulator_fail_allocations_after(0);
    unsigned *values, *total, count = 0;
    if (cudaError_t error = cudaMalloc(reinterpret_cast<void**>(&values), bytes)) return error;
    cudaMalloc(reinterpret_cast<void**>(&total), sizeof count);
    cudaMemcpyAsync(values, host.data(), bytes, cudaMemcpyHostToDevice, nullptr);
    if (name == "source_reused") host[0] = 1;
    if (name != "uninitialised") cudaMemsetAsync(total, 0, sizeof count, nullptr);
    if (name == "host_reads_device") std::printf("%u\n", *values);
    if (name == "other_device") cudaSetDevice(1);

    const cudaLaunchConfig_t config{1, name == "too_many_threads" ? 2048 : kThreads,
                                    name == "too_much_shared" ? 49 << 10 : bytes, nullptr};
    if (name == "order") cudaLaunchKernelEx(&config, print_order);
    unsigned* const argument = name == "device_reads_host" ? &count : values;
    if (cudaError_t error = cudaLaunchKernelEx(&config, reverse, argument, total, fault))
        return error;
    cudaMemcpyAsync(host.data(), values, bytes, cudaMemcpyDeviceToHost, nullptr);
    cudaMemcpyAsync(&count, total, sizeof count, cudaMemcpyDeviceToHost, nullptr);
    const cudaError_t error = name == "no_synchronise" ? cudaSuccess : cudaStreamSynchronize({});

    right = count == kThreads;
    for (unsigned i = 0; i < kThreads; ++i) right &= host[i] == kThreads - 1 - i;
    return error;
}

}  // namespace

int main(int, char** arguments) {
    bool right = false;
    const cudaError_t error = run(arguments[1], right);
    if (error)
        std::puts(cudaGetErrorString(error));
    else
        std::puts(right ? "right" : "wrong");
}
