#include "index/gpu/gpu_index_ivf_vlq.h"

#include <algorithm>
#include <stdexcept>

#include "core/encode/encode.h"
#include "index/gpu/gpu_storage.h"

namespace vlq {
namespace {

enum ShardType { kIdModulo = 1, kIdRange = 2, kCellRange = 4 };

}  // namespace

GpuIndexIVFVLQ* GpuIndexIVFVLQ::derive(void* shell, const Shape& shape,
                                       std::shared_ptr<Placement> placement) {
    return new GpuIndexIVFVLQ(shell, shape, std::move(placement));
}

GpuIndexIVFVLQ* GpuIndexIVFVLQ::find(void* index) {
    return dynamic_cast<GpuIndexIVFVLQ*>(VlqIndex::find(index));
}

void* GpuIndexIVFVLQ::owner() const { return const_cast<void*>(placement_->options.owner.get()); }
bool GpuIndexIVFVLQ::is_on_device(const void* pointer) const {
    return placement_->is_on_device(pointer);
}
size_t GpuIndexIVFVLQ::temp_memory() const { return placement_->temp_memory; }
void GpuIndexIVFVLQ::set_temp_memory(size_t bytes) { placement_->temp_memory = bytes; }

void* GpuIndexIVFVLQ::stream() const { return Placement::Turn(*placement_).stream().handle(); }
void GpuIndexIVFVLQ::set_stream(void* stream) { placement_->set_stream(stream); }

void GpuIndexIVFVLQ::reserve(size_t vectors) {
    gpu::DeviceRegions::check_total(vectors);
    const Writing writing(lock());
    if (base().is_trained())
        static_cast<GpuStorage&>(writable_storage()).reserve(vectors);
    else
        placement_->reserved = vectors;
}

size_t GpuIndexIVFVLQ::reclaim() {
    const Writing writing(lock());
    placement_->reserved = 0;
    return base().is_trained() ? static_cast<GpuStorage&>(writable_storage()).reclaim() : 0;
}

void GpuIndexIVFVLQ::encode_under(const SharedModel& model, size_t n, const float* x,
                                  const idx_t* cells, size_t beam, uint8_t* codes) const {
    const Placement::Turn turn(*placement_);
    const auto context = turn.new_context(*model.get());
    if (!gpu::encode(*context, {n, x, cells, nullptr, beam, codes}, abi::check_interrupt))
        check_finite(n, model.shape().d, x);
    turn.stream().wait();
}

void GpuIndexIVFVLQ::become_shard(const VlqIndex& whole, const GpuIndexIVFVLQ& first, int type,
                                  size_t number, size_t count) {
    if (type != kIdModulo && type != kIdRange && type != kCellRange)
        throw std::invalid_argument("shard_type is " + std::to_string(type) +
                                    "; use 1 (ids modulo the GPUs), 2 (ranges of ids) or 4 "
                                    "(ranges of cells)");
    placement_->group = &first == this ? std::make_shared<ShardGroup>() : first.placement_->group;
    share_ = {type, number, count};
    copy_from(whole);
    share_ = {};
}

std::shared_ptr<Storage> GpuIndexIVFVLQ::make_storage(std::shared_ptr<const Model> model) const {
    auto storage = std::make_shared<GpuStorage>(std::move(model), placement_);
    storage->reserve(placement_->reserved);
    placement_->reserved = 0;
    return storage;
}

std::shared_ptr<Storage> GpuIndexIVFVLQ::copy_storage(const Storage& from) const {
    const size_t total = share_.type == kCellRange ? shape.nlist : from.size();
    const size_t begin = share_.number * total / share_.count;
    const size_t end = (share_.number + 1) * total / share_.count;
    auto copy = std::make_shared<GpuStorage>(from.model, placement_);
    copy->load(from, [&](size_t cell, idx_t id) {
        if (share_.count == 1) return true;
        if (share_.type == kIdModulo) return uint64_t(id) % share_.count == share_.number;
        // An id outside [0, ntotal) goes with the nearest one inside, so that none is lost.
        const size_t key =
            share_.type == kCellRange ? cell : size_t(std::clamp<idx_t>(id, 0, idx_t(total) - 1));
        return begin <= key && key < end;
    });
    return copy;
}

}  // namespace vlq
