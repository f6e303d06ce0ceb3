#include "python/gpu/options.h"

#include <Python.h>

#include <stdexcept>

#include "index/gpu/gpu_index_ivf_vlq.h"
#include "index/gpu/placement.h"
#include "python/bindings/interpreter.h"
#include "python/gpu/faiss_resources.h"

namespace vlq {
namespace {

void* call_for_stream(const void* function) {
    const PyGILState_STATE gil = PyGILState_Ensure();
    auto* const source = static_cast<PyObject*>(const_cast<void*>(function));
    PyObject* const address = PyErr_Occurred() ? nullptr : PyObject_CallNoArgs(source);
    void* const stream = address ? PyLong_AsVoidPtr(address) : nullptr;
    Py_XDECREF(address);
    const bool failed = PyErr_Occurred();  // it stays set, for a caller in Python
    PyGILState_Release(gil);
    if (failed) throw std::runtime_error("the GPU resources gave no stream");
    return stream;
}

}  // namespace

void GpuOptions::derive(void* shell, const Shape& shape) const {
    Placement::Options options;
    options.device = device;
    options.indices = indices;
    options.half_tables = half_tables;
    options.owner = hold_python_object(owner);
    if (resources) options.resources = std::make_shared<FaissResources>(resources, device);
    if (stream_source)
        options.stream_source = [function = hold_python_object(stream_source)] {
            return call_for_stream(function.get());
        };
    GpuIndexIVFVLQ::derive(shell, shape, std::make_shared<Placement>(std::move(options)));
}

}  // namespace vlq
