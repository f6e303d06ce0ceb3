#include "fibre.h"

#include <sys/mman.h>
#include <unistd.h>

#include <new>

#include "sanitizer.h"

#ifdef __x86_64__
// swapcontext makes a system call for the signal mask, which would take most of a test's time.
extern "C" void cuda_emulator_swap_stacks(void** save, void* load);
asm(R"(
    .pushsection .text
    .globl cuda_emulator_swap_stacks
    .hidden cuda_emulator_swap_stacks
    .type cuda_emulator_swap_stacks, @function
cuda_emulator_swap_stacks:
    .irp register, rbp, rbx, r12, r13, r14, r15
    push %\register
    .endr
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    .irp register, r15, r14, r13, r12, rbx, rbp
    pop %\register
    .endr
    ret
    .popsection
)");
#endif

namespace emulator {
namespace {

constexpr size_t kStackBytes = 128 << 10;

Fibre *previous, *running;

}  // namespace

void Fibre::prepare(void (*entry)()) {
    if (!stack_) {
        const size_t guard = size_t(getpagesize());
        void* pages = mmap(nullptr, guard + kStackBytes, PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (pages == MAP_FAILED) throw std::bad_alloc();
        mprotect(pages, guard, PROT_NONE);
        stack_ = static_cast<char*>(pages) + guard;
        // Stacks that began on page boundaries would all compete for the same cache sets.
        static size_t made = 0;
        stack_bytes_ = kStackBytes - made++ % 64 * 320;
    }
    entry_ = entry;
    char* const stack = static_cast<char*>(const_cast<void*>(stack_));
    unpoison(stack, stack_bytes_);  // of the frames that its last run never left
#ifdef __x86_64__
    // Six registers, then `start` to return into, with the stack aligned as after a call.
    void** top = reinterpret_cast<void**>(stack + stack_bytes_);
    top[-1] = nullptr;
    top[-2] = reinterpret_cast<void*>(&start);
    stack_pointer_ = top - 8;
#else
    getcontext(&context_);
    context_.uc_stack.ss_sp = stack;
    context_.uc_stack.ss_size = stack_bytes_;
    makecontext(&context_, &start, 0);
#endif
}

void Fibre::switch_to(Fibre& next) {
    if (&next == this) return;
    previous = this;
    running = &next;
#ifdef CUDA_EMULATOR_SANITIZED
    __sanitizer_start_switch_fiber(&fake_stack_, next.stack_, next.stack_bytes_);
#endif
#ifdef __x86_64__
    cuda_emulator_swap_stacks(&stack_pointer_, next.stack_pointer_);
#else
    swapcontext(&context_, &next.context_);
#endif
    arrive();
}

void Fibre::start() {
    running->arrive();
    running->entry_();
}

void Fibre::arrive() {
#ifdef CUDA_EMULATOR_SANITIZED
    // This is also how a host thread's fibre learns where its stack is.
    __sanitizer_finish_switch_fiber(fake_stack_, &previous->stack_, &previous->stack_bytes_);
#endif
}

}  // namespace emulator
