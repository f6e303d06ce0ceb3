// faiss::gpu::GpuResources, reached through its virtual table, which takes no GIL.
#pragma once

#include <memory>
#include <mutex>

#include "gpu/runtime/scratch.h"

namespace vlq {

class FaissResources final : public gpu::Pool {
  public:
    FaissResources(void* object, int device);  // the caller keeps the object alive

    // Faiss's pool is a stack with no lock. Our indexes that share one hold this while they use it.
    std::mutex& mutex() const { return *mutex_; }

    void* default_stream() const;

    size_t available() const override;
    void* take(size_t bytes, cudaStream_t stream) override;
    void give_back(void* memory) override;

  private:
    void* const object_;
    const int device_;
    const std::shared_ptr<std::mutex> mutex_;
};

}  // namespace vlq
