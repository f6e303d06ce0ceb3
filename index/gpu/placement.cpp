#include "index/gpu/placement.h"

namespace vlq {

std::shared_ptr<gpu::RegionMoments> ShardGroup::moments_for(
    const std::shared_ptr<const Model>& model) {
    const std::lock_guard lock(mutex_);
    if (!model_ || (model_ != model && !(model_->tables == model->tables))) {
        moments_ = std::make_shared<gpu::RegionMoments>(model->shape);
        model_ = model;
    }
    return moments_;
}

// The stream is asked for at each call, as the user may change the default one of their resources.
Placement::Turn::Turn(Placement& placement)
    : placement_(placement),
      lent_(placement.ask_stream_source()),
      lock_(placement.options.resources ? placement.options.resources->mutex() : placement.mutex_),
      scope_(placement.stream_, placement.borrowed_stream(lent_)) {
    placement.scratch_.budget = placement.temp_memory;
}

std::unique_ptr<gpu::Context> Placement::Turn::new_context(const Model& model) const {
    enum { kIndicesCpu, kIndicesIvf };
    const Options& options = placement_.options;
    gpu::Ids ids = gpu::Ids::device;
    if (options.indices == kIndicesCpu) ids = gpu::Ids::host;
    if (options.indices == kIndicesIvf) ids = gpu::Ids::nowhere;
    return std::unique_ptr<gpu::Context>(new gpu::Context{
        stream(), scratch(), model, ids, options.half_tables, options.unified_memory});
}

Placement::Placement(Options given)
    : options(std::move(given)),
      stream_(options.device),
      scratch_(stream_, options.resources.get()) {
    if (!options.resources) return;
    // This sets the resources up for the device, without which asking for their pool aborts.
    const std::lock_guard lock(options.resources->mutex());
    options.resources->default_stream();
}

bool Placement::is_on_device(const void* pointer) const {
    const gpu::DeviceScope scope(options.device);
    return gpu::is_on_device(pointer);
}

void Placement::set_stream(void* stream) {
    const std::lock_guard lock(mutex_);
    set_stream_ = stream;
}

std::optional<void*> Placement::ask_stream_source() const {
    if (!options.stream_source) return std::nullopt;
    return options.stream_source();
}

std::optional<void*> Placement::borrowed_stream(std::optional<void*> from_source) const {
    if (options.resources) return options.resources->default_stream();
    return from_source ? from_source : set_stream_;
}

}  // namespace vlq
