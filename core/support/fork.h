// Keeps a fork from falling in the middle of a change, which the child would inherit half made.
#pragma once

#include <mutex>

namespace vlq {

// Changes may nest and overlap. begin_change waits only while the process is frozen.
void begin_change();
void end_change();

// Waits until no other thread is in a change, and lets none begin until thaw.
void freeze();
void thaw();                  // does nothing unless this thread has frozen the process
void forget_other_threads();  // in a child, in place of thaw

// A mutex that no child inherits held. For whatever a reader builds on first use.
class Mutex {
  public:
    void lock() { begin_change(), mutex_.lock(); }
    void unlock() { mutex_.unlock(), end_change(); }

  private:
    std::mutex mutex_;
};

}  // namespace vlq
