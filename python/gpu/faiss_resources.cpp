#include "python/gpu/faiss_resources.h"

#include "python/abi/vtable.h"

namespace vlq {
namespace {

// faiss::gpu::AllocRequest. _index/gpu/resources.py checks this layout before it hands us any.
struct AllocRequest {
    int type, device, space;
    cudaStream_t stream;
    size_t size;
    char allocator[128] = {};  // a build with cuVS has one here, for which zeroes mean none
};

constexpr int kOtherType = 0, kTemporarySpace = 0;

// Only faiss-gpu has these, so they are looked up on first use, and not at import.
struct Slots {
    const abi::Vtable table{"_ZTVN5faiss3gpu24StandardGpuResourcesImplE"};
    const size_t stream = table.slot("_ZN5faiss3gpu24StandardGpuResourcesImpl16getDefaultStreamEi");
    const size_t available =
        table.slot("_ZNK5faiss3gpu24StandardGpuResourcesImpl22getTempMemoryAvailableEi");
    const size_t allocate =
        table.slot("_ZN5faiss3gpu24StandardGpuResourcesImpl11allocMemoryERKNS0_12AllocRequestE");
    const size_t free = table.slot("_ZN5faiss3gpu24StandardGpuResourcesImpl13deallocMemoryEiPv");
};

const Slots& slots() {
    static const Slots& slots = *new Slots;
    return slots;
}

template <class Result, class... Arguments>
Result call(void* object, size_t slot, Arguments... arguments) {
    return reinterpret_cast<Result (*)(void*, Arguments...)>(abi::slots_of(object)[slot])(
        object, arguments...);
}

}  // namespace

FaissResources::FaissResources(void* object, int device)
    : Resources(object, device), object_(object), device_(device) {}

void* FaissResources::default_stream() const {
    return call<void*>(object_, slots().stream, device_);
}

size_t FaissResources::available() const {
    return call<size_t>(object_, slots().available, device_);
}

void* FaissResources::take(size_t bytes, cudaStream_t stream) {
    const AllocRequest request{kOtherType, device_, kTemporarySpace, stream, bytes};
    return call<void*>(object_, slots().allocate, &request);
}

void FaissResources::give_back(void* memory) { call<void>(object_, slots().free, device_, memory); }

}  // namespace vlq
