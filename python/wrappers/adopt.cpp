#include "python/wrappers/adopt.h"

#include "core/support/fork.h"
#include "index/abi/index_ivf.h"
#include "python/abi/wrappers.h"
#include "python/wrappers/wrapper.h"

namespace vlq {
namespace {

using abi::Kind;

// It keeps nothing beside its index, so searches may go on while it encodes.
class PreTransform final : public Wrapper {
  public:
    explicit PreTransform(abi::Index index) : Wrapper(index) {}

  private:
    bool needs_lock() const override { return false; }
    void note_merge(abi::Index other) const override {
        other.ntotal() = abi::parts_of(other).at(0).ntotal();
    }
    void reconstruct_n(idx_t first_id, idx_t n, float* x) override {
        original(abi::method::reconstruct_n, first_id, n, x);
    }
    void reconstruct_locked(size_t n, const idx_t* ids, float* x) override {
        const abi::Index inner = abi::parts_of(self()).at(0);
        std::vector<float> transformed(n * inner.d());
        abi::method::reconstruct_batch(inner.object, idx_t(n), ids, transformed.data());
        abi::Transform{self()}.reverse(n, transformed.data(), x);
    }
};

class Replicas final : public ThreadedWrapper {
  public:
    using ThreadedWrapper::ThreadedWrapper;

  private:
    void reconstruct_locked(size_t n, const idx_t* ids, float* x) override {
        const std::vector<abi::Index> parts = abi::parts_of(self());
        if (parts.empty()) return ThreadedWrapper::reconstruct_locked(n, ids, x);
        abi::method::reconstruct_batch(parts[0].object, idx_t(n), ids, x);
    }
};

bool holds(abi::Index index, bool in_quantizers, int depth = 0) {
    constexpr int kMaxDepth = 64;  // Faiss lets a wrapper hold itself
    if (!index || depth > kMaxDepth) return false;
    if (abi::IndexIVF::find(index.object)) return true;
    if (abi::kind_of(index) == Kind::ivf)
        return in_quantizers && holds(abi::quantizer_of(index), true, depth + 1);
    for (const abi::Index part : abi::parts_of(index))
        if (holds(part, in_quantizers, depth + 1)) return true;
    return false;
}

}  // namespace

bool holds_vlq(void* index, bool in_quantizers) {
    return abi::IndexIVF::any_exists() && holds({{index}}, in_quantizers);
}

void adopt_wrapper(void* object) {
    static Mutex mutex;
    const std::lock_guard lock(mutex);
    const abi::Index index{{object}};
    if (!holds_vlq(object, false) || Wrapper::find(index)) return;
    const Kind kind = abi::kind_of(index);
    if (kind == Kind::transform) new PreTransform(index);
    if (kind == Kind::refine) derive_refine(index);
    if (kind == Kind::replicas) new Replicas(index);
    if (kind == Kind::id_map) derive_id_map(index);
    if (kind == Kind::shards) derive_shards(index);
}

void begin_reading_wrapper(void* index) {
    if (Wrapper* const wrapper = Wrapper::find({{index}})) wrapper->lock().lock_shared();
}

void end_reading_wrapper(void* index) {
    Wrapper* const wrapper = Wrapper::find({{index}});
    if (wrapper && wrapper->lock().is_held()) wrapper->lock().unlock_shared();
}

}  // namespace vlq
