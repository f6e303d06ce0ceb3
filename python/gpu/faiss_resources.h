// faiss::gpu::GpuResources, reached through its virtual table, which takes no GIL.
#pragma once

#include "index/gpu/resources.h"

namespace vlq {

class FaissResources final : public Resources {
  public:
    FaissResources(void* object, int device);  // the caller keeps the object alive

    void* default_stream() const override;
    size_t available() const override;
    void* take(size_t bytes, cudaStream_t stream) override;
    void give_back(void* memory) override;

  private:
    void* const object_;
    const int device_;
};

}  // namespace vlq
