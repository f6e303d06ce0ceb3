#include "python/gpu/placement.h"

#include <Python.h>

#include <stdexcept>

#include "gpu/devices.h"
#include "python/bindings/interpreter.h"

namespace vlq {

std::shared_ptr<gpu::Tally> ShardGroup::tally_for(const std::shared_ptr<const Model>& model) {
    const std::lock_guard lock(mutex_);
    if (!model_ || (model_ != model && !(model_->tables == model->tables))) {
        tally_ = std::make_shared<gpu::Tally>(model->shape);
        model_ = model;
    }
    return tally_;
}

Placement::Placement(int device, void* stream_source) : device(device) {
    gpu::require_device(device);
    if (stream_source) stream_source_ = hold_python_object(stream_source);
}

std::optional<void*> Placement::borrow_stream() const {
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
