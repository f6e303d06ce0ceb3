// What an index uses of a faiss::gpu::GpuResources, on one device: its stream and its pool.
#pragma once

#include <memory>
#include <mutex>

#include "gpu/runtime/scratch.h"

namespace vlq {

class Resources : public gpu::Pool {
  public:
    // Faiss's pool is a stack with no lock. Our indexes that share one hold this while they use it.
    std::mutex& mutex() const { return *mutex_; }

    virtual void* default_stream() const = 0;

  protected:
    Resources(const void* object, int device);

  private:
    const std::shared_ptr<std::mutex> mutex_;
};

}  // namespace vlq
