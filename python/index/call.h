// What a wrapper tells the indexes beneath it, for the length of one change.
#pragma once

#include <functional>
#include <mutex>
#include <utility>
#include <vector>

namespace vlq {

// An add to several indexes. Each VLQ index encodes and checks its part, and defers storing it
// until all have accepted theirs. Whatever has changed meanwhile leaves a way to undo that.
class Transaction {
  public:
    using Step = std::function<void()>;

    void on_commit(Step step) { record(commits_, std::move(step)); }
    void on_failure(Step step) { record(undos_, std::move(step)); }

    void commit() const {
        for (const Step& step : commits_) step();
    }
    void undo() const {
        for (auto step = undos_.rbegin(); step != undos_.rend(); ++step) (*step)();
    }

  private:
    void record(std::vector<Step>& steps, Step step) {
        const std::lock_guard lock(mutex_);
        steps.push_back(std::move(step));
    }

    std::mutex mutex_;
    std::vector<Step> commits_, undos_;
};

struct Call {
    bool is_locked = false;  // a wrapper holds its lock for it, maybe on another thread
    bool renumbers = false;  // it comes from an IndexIDMap, whose table of ids closes its gaps
    Transaction* transaction = nullptr;
};
inline thread_local Call current_call;

class CallScope {
  public:
    explicit CallScope(const Call& call) : outer_(std::exchange(current_call, call)) {}
    ~CallScope() { current_call = outer_; }

  private:
    const Call outer_;
};

}  // namespace vlq
