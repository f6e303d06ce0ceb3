#include "python/bindings/errors.h"

#include <Python.h>

#include <new>
#include <stdexcept>

namespace vlq {
namespace {

void set_argument_error(const char* message) {
    PyObject* module = PyImport_ImportModule("faiss_vlq._errors");
    PyObject* type = module ? PyObject_GetAttrString(module, "ArgumentError") : nullptr;
    if (type) PyErr_SetString(type, message);
    Py_XDECREF(type);
    Py_XDECREF(module);
}

}  // namespace

void set_python_error(const std::exception_ptr& error) {
    if (PyErr_Occurred()) return;
    try {
        std::rethrow_exception(error);
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::invalid_argument& cause) {
        set_argument_error(cause.what());
    } catch (const std::exception& cause) {
        PyErr_SetString(PyExc_RuntimeError, cause.what());
    }
}

}  // namespace vlq
