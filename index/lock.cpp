#include "index/lock.h"

#include <pthread.h>

#include <algorithm>
#include <chrono>
#include <new>
#include <stdexcept>
#include <thread>
#include <vector>

#include "core/support/fork.h"
#include "index/call.h"

namespace vlq {
namespace {

struct Hold {
    Lock* lock;
    bool writing;
    size_t depth;
};
thread_local std::vector<Hold> holds;

std::atomic<unsigned> generation{0};  // how many forks lie between the first process and this one
std::atomic<int> waiting_forks{0};
thread_local bool is_forking = false;

// New changes give way to a fork, or they could starve it. Those that are part of an old one don't.
void let_forks_pass() {
    while (waiting_forks && holds.empty() && !current_call.is_locked && !is_forking)
        std::this_thread::sleep_for(std::chrono::microseconds(100));
}

auto find_hold(const Lock* lock) {
    return std::find_if(holds.begin(), holds.end(), [=](const Hold& h) { return h.lock == lock; });
}

}  // namespace

Lock::Lock() : generation_(generation.load()) {
    [[maybe_unused]] static const int registered =
        pthread_atfork(nullptr, nullptr, after_fork_in_child);
}

bool Lock::is_held() const { return find_hold(this) != holds.end(); }

void Lock::acquire(bool writing) {
    if (const auto hold = find_hold(this); hold != holds.end()) {
        if (writing && !hold->writing)
            throw std::runtime_error(
                "the index cannot be changed from inside a call that is reading it, such as a "
                "search or write_index");
        ++hold->depth;
        return;
    }
    if (generation_ != generation) renew();
    if (writing) let_forks_pass();
    holds.push_back({this, writing, 1});
    const std::lock_guard turn(queue_);
    lock_mutex(writing);
    if (writing) begin_change();
}

void Lock::lock_mutex(bool writing) {
    if (writing)
        mutex_.lock();
    else
        mutex_.lock_shared();
}

void Lock::release() {
    const auto hold = find_hold(this);
    if (hold == holds.end()) throw std::logic_error("this thread does not hold the lock");
    if (--hold->depth) return;
    if (hold->writing) {
        end_change();
        mutex_.unlock();
    } else {
        mutex_.unlock_shared();
    }
    holds.erase(hold);
}

// The threads that held the old mutexes, or waited for them, do not exist in this process.
void Lock::renew() {
    static Mutex renewing;
    const std::lock_guard lock(renewing);
    if (generation_ == generation) return;
    new (&queue_) std::mutex;
    new (&mutex_) std::shared_mutex;
    generation_ = generation.load();
}

void Lock::after_fork_in_child() {
    ++generation;
    waiting_forks = 0;
    is_forking = false;
    forget_other_threads();
    for (const Hold& hold : holds) {
        hold.lock->renew();
        hold.lock->lock_mutex(hold.writing);
    }
}

void before_fork() {
    const Lock first;  // so that the child is seen to, even if there has been no index yet
    ++waiting_forks, is_forking = true;
    freeze();
}

void after_fork_in_parent() {
    thaw();
    if (std::exchange(is_forking, false)) --waiting_forks;
}

}  // namespace vlq
