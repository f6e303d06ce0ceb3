// What Python makes a GPU index with.
#pragma once

#include "core/model/shape.h"

namespace vlq {

struct GpuOptions {
    int device = 0;
    int indices = 3;  // a faiss::gpu::IndicesOptions
    bool half_tables = false;
    void* owner = nullptr;      // a Python object, which lives as long as the index
    void* resources = nullptr;  // a faiss::gpu::GpuResources, which the owner keeps alive
    // For other resources: a Python function that returns the address of their stream.
    void* stream_source = nullptr;

    // Turns an IndexIVFFlat into a GpuIndexIVFVLQ, which it owns.
    void derive(void* shell, const Shape& shape) const;
};

}  // namespace vlq
