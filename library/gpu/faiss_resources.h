// faiss::gpu::GpuResources, reached through Faiss's headers.
#pragma once

#include <faiss/gpu/GpuResources.h>

#include "index/gpu/resources.h"

namespace vlq {

class FaissResources final : public Resources {
  public:
    FaissResources(std::shared_ptr<faiss::gpu::GpuResources> resources, int device)
        : Resources(resources.get(), device), resources_(std::move(resources)), device_(device) {}

    void* default_stream() const override { return resources_->getDefaultStream(device_); }
    size_t available() const override { return resources_->getTempMemoryAvailable(device_); }

    void* take(size_t bytes, cudaStream_t stream) override {
        return resources_->allocMemory({faiss::gpu::AllocType::Other, device_,
                                        faiss::gpu::MemorySpace::Temporary, stream, bytes});
    }

    void give_back(void* memory) override { resources_->deallocMemory(device_, memory); }

  private:
    const std::shared_ptr<faiss::gpu::GpuResources> resources_;
    const int device_;
};

}  // namespace vlq
