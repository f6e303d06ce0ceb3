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

    // `take_back` undoes `store`, should a later index fail to store its part.
    void on_commit(Step store, Step take_back) {
        const std::lock_guard lock(mutex_);
        commits_.push_back({std::move(store), std::move(take_back)});
    }
    void on_failure(Step step) {
        const std::lock_guard lock(mutex_);
        undos_.push_back(std::move(step));
    }

    void commit() {
        undos_.reserve(undos_.size() + commits_.size());
        for (Commit& part : commits_) {
            part.store();
            undos_.push_back(std::move(part.take_back));
        }
    }
    void undo() const {
        for (auto step = undos_.rbegin(); step != undos_.rend(); ++step) (*step)();
    }

  private:
    struct Commit {
        Step store, take_back;
    };

    std::mutex mutex_;
    std::vector<Commit> commits_;
    std::vector<Step> undos_;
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
