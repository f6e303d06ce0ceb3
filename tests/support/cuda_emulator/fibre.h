// Cooperative threads, one for each CUDA thread of a block.
#pragma once

#include <cstddef>

#ifndef __x86_64__
#include <ucontext.h>
#endif

namespace emulator {

// A default-constructed fibre stands for the host thread that switches away from it.
class Fibre {
  public:
    // The next switch to this fibre calls `entry`, which must never return.
    void prepare(void (*entry)());

    // Suspends this fibre, which is the running one, until another switches back to it.
    void switch_to(Fibre& next);

  private:
    static void start();
    void arrive();

    void (*entry_)() = nullptr;
    const void* stack_ = nullptr;
    size_t stack_bytes_ = 0;
    void* fake_stack_ = nullptr;  // AddressSanitizer's
#ifdef __x86_64__
    void* stack_pointer_ = nullptr;
#else
    ucontext_t context_;
#endif
};

}  // namespace emulator
