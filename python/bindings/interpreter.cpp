#include "python/bindings/interpreter.h"

#include <Python.h>

#include <stdexcept>
#include <string>

#include "index/abi/runtime.h"
#include "python/bindings/gil.h"

namespace vlq {
namespace {

// On one of Faiss's worker threads, this text is all that reaches the user.
std::string pending_error() {
    PyObject *type, *value, *traceback;
    PyErr_Fetch(&type, &value, &traceback);
    PyErr_NormalizeException(&type, &value, &traceback);
    PyObject* const text = PyObject_Str(value);
    const char* const utf8 = text ? PyUnicode_AsUTF8AndSize(text, nullptr) : nullptr;
    const std::string message = utf8 && *utf8 ? utf8 : "training was stopped";
    Py_XDECREF(text);
    PyErr_Restore(type, value, traceback);
    return message;
}

unsigned long long number(const void* address) { return reinterpret_cast<uintptr_t>(address); }

// Calls a function of faiss_vlq._index.train. `format` is that of Py_BuildValue.
template <class... Arguments>
void call_training(const char* function, const char* format, Arguments... arguments) {
    const Gil gil;
    // IndexShards goes on to the next shard after one has failed.
    PyObject* const module =
        PyErr_Occurred() ? nullptr : PyImport_ImportModule("faiss_vlq._index.train");
    if (!module) throw std::runtime_error(pending_error());
    PyObject* const result = PyObject_CallMethod(module, function, format, arguments...);
    Py_DECREF(module);
    if (!result) throw std::runtime_error(pending_error());
    Py_DECREF(result);
}

}  // namespace

void train_in_python(void* index, size_t n, const float* x, const idx_t* cells) {
    call_training("train_at", "KnKK", number(index), Py_ssize_t(n), number(x), number(cells));
}

void train_with_queries_in_python(void* index, size_t n, const float* x, size_t query_count,
                                  const float* queries) {
    call_training("train_with_queries_at", "KnKnK", number(index), Py_ssize_t(n), number(x),
                  Py_ssize_t(query_count), number(queries));
}

std::shared_ptr<const void> hold_python_object(void* object) {
    const Gil gil;
    Py_IncRef(static_cast<PyObject*>(object));
    return std::shared_ptr<const void>(object, [](void* held) {
        if (!Py_IsInitialized()) return;
        const Gil gil;
        Py_DecRef(static_cast<PyObject*>(held));
    });
}

}  // namespace vlq
