// Where an index runs. It outlives each storage, which training and copying replace.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "gpu/context.h"
#include "gpu/store/moments.h"
#include "index/gpu/resources.h"

namespace vlq {

// The shards of one index. Those with equal models keep one set of moments.
class ShardGroup {
  public:
    std::shared_ptr<gpu::RegionMoments> moments_for(const std::shared_ptr<const Model>& model);

  private:
    std::mutex mutex_;
    std::shared_ptr<const Model> model_;
    std::shared_ptr<gpu::RegionMoments> moments_;
};

class Placement {
  public:
    struct Options {
        int device = 0;
        int indices = 3;  // a faiss::gpu::IndicesOptions
        bool half_tables = false;
        bool unified_memory = false;        // for the stored vectors
        std::shared_ptr<const void> owner;  // anything that must live as long as the index
        // The index works on the stream of the first of these that it has, or else on its own.
        std::shared_ptr<Resources> resources;
        std::function<void*()> stream_source;
    };

    // Calls that use the device take turns, since they share one stream and its scratch memory.
    class Turn {
      public:
        explicit Turn(Placement& placement);
        ~Turn() { placement_.scratch_.give_back(); }

        gpu::Stream& stream() const { return placement_.stream_; }
        gpu::Scratch& scratch() const { return placement_.scratch_; }
        std::unique_ptr<gpu::Context> new_context(const Model& model) const;

      private:
        Placement& placement_;
        const std::optional<void*> lent_;  // asked for before the lock, as that may take the GIL
        const std::lock_guard<std::mutex> lock_;
        const gpu::Stream::Scope scope_;
    };

    explicit Placement(Options options);

    bool is_on_device(const void* pointer) const;  // see gpu::is_on_device

    // For an index without resources: the stream to work on, in place of its own.
    void set_stream(void* stream);

    const Options options;
    std::atomic<size_t> temp_memory{gpu::Scratch::kDefaultBudget};
    std::atomic<size_t> reserved{0};    // vectors, for the storage that training will make
    std::shared_ptr<ShardGroup> group;  // null unless the index is a shard

  private:
    std::optional<void*> ask_stream_source() const;
    std::optional<void*> borrowed_stream(std::optional<void*> from_source) const;

    gpu::Stream stream_;
    gpu::Scratch scratch_;
    std::mutex mutex_;
    std::optional<void*> set_stream_;
};

}  // namespace vlq
