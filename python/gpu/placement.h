// Where an index runs. It outlives each storage, which training and copying replace.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>

#include "gpu/context.h"
#include "gpu/store/moments.h"
#include "python/gpu/options.h"
#include "python/gpu/resources.h"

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
        const std::optional<void*> lent_;
        const std::lock_guard<std::mutex> lock_;
        const gpu::Stream::Scope scope_;
    };

    explicit Placement(const GpuOptions& options);

    bool is_on_device(const void* pointer) const;  // see gpu::is_on_device

    // For an index without resources: the stream to work on, in place of its own.
    void set_stream(void* stream);

    const GpuOptions options;
    std::atomic<size_t> temp_memory{gpu::Scratch::kDefaultBudget};
    std::atomic<size_t> reserved{0};    // vectors, for the storage that training will make
    std::shared_ptr<ShardGroup> group;  // null unless the index is a shard

  private:
    std::optional<void*> ask_stream_source() const;

    const std::shared_ptr<const void> owner_, stream_source_;
    gpu::Stream stream_;
    const std::unique_ptr<FaissResources> resources_;
    gpu::Scratch scratch_;
    std::mutex mutex_;
    std::optional<void*> set_stream_;
};

}  // namespace vlq
