// The lock of an index: any number of readers, or one writer.
#pragma once

#include <atomic>
#include <mutex>
#include <shared_mutex>

namespace vlq {

// A waiting writer holds back new readers, so searches cannot starve an add. A thread may take the
// lock again while it has it, except to write while it only reads, which throws.
//
// In a forked child, only the holds of the thread that forked remain.
class Lock {
  public:
    Lock();

    void lock_shared() { acquire(false); }
    void unlock_shared() { release(); }
    void lock() { acquire(true); }
    void unlock() { release(); }

    bool is_held() const;  // by this thread

  private:
    void acquire(bool writing);
    void lock_mutex(bool writing);
    void release();
    void renew();
    static void after_fork_in_child();

    std::mutex queue_;
    std::shared_mutex mutex_;
    std::atomic<unsigned> generation_;  // of the process in which those two were made
};

// Waits until no other thread has a lock for writing, and lets none begin until the fork is over.
// Readers go on: they may be waiting for the very thread that forks.
void before_fork();
void after_fork_in_parent();

using Reading = std::shared_lock<Lock>;
using Writing = std::unique_lock<Lock>;

// Takes two locks in the order of their addresses, so that opposite merges cannot deadlock.
template <class First, class Second>
void lock_both(First& first, Second& second) {
    if (first.mutex() < second.mutex()) first.lock();
    second.lock();
    if (!first.owns_lock()) first.lock();
}

}  // namespace vlq
