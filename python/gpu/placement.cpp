#include "python/gpu/placement.h"

#include <Python.h>

#include <stdexcept>

#include "python/bindings/interpreter.h"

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
      lock_(placement.resources_ ? placement.resources_->mutex() : placement.mutex_),
      scope_(placement.stream_, placement.resources_ ? placement.resources_->default_stream()
                                : lent_              ? lent_
                                                     : placement.set_stream_) {
    placement.scratch_.budget = placement.temp_memory;
}

std::unique_ptr<gpu::Context> Placement::Turn::new_context(const Model& model) const {
    enum { kIndicesCpu, kIndicesIvf };
    const GpuOptions& options = placement_.options;
    const gpu::Ids ids = options.indices == kIndicesCpu   ? gpu::Ids::host
                         : options.indices == kIndicesIvf ? gpu::Ids::nowhere
                                                          : gpu::Ids::device;
    return std::unique_ptr<gpu::Context>(
        new gpu::Context{stream(), scratch(), model, ids, options.half_tables});
}

Placement::Placement(const GpuOptions& options)
    : options(options),
      owner_(hold_python_object(options.owner)),
      stream_source_(options.stream_source ? hold_python_object(options.stream_source) : nullptr),
      stream_(options.device),
      resources_(options.resources
                     ? std::make_unique<FaissResources>(options.resources, options.device)
                     : nullptr),
      scratch_(stream_, resources_.get()) {}

bool Placement::is_on_device(const void* pointer) const {
    const gpu::DeviceScope scope(options.device);
    return gpu::is_on_device(pointer);
}

void Placement::set_stream(void* stream) {
    const std::lock_guard lock(mutex_);
    set_stream_ = stream;
}

std::optional<void*> Placement::ask_stream_source() const {
    if (!stream_source_) return std::nullopt;
    const PyGILState_STATE gil = PyGILState_Ensure();
    auto* const source = static_cast<PyObject*>(const_cast<void*>(stream_source_.get()));
    PyObject* const address = PyErr_Occurred() ? nullptr : PyObject_CallNoArgs(source);
    void* const stream = address ? PyLong_AsVoidPtr(address) : nullptr;
    Py_XDECREF(address);
    const bool failed = PyErr_Occurred();  // it stays set, for a caller in Python
    PyGILState_Release(gil);
    if (failed) throw std::runtime_error("the GPU resources gave no stream");
    return stream;
}

}  // namespace vlq
