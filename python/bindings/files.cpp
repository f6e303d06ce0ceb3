#include "python/bindings/files.h"

#include <cstring>

#include "format/container.h"
#include "python/bindings/gil.h"
#include "python/bindings/interpreter.h"

namespace vlq {
namespace {

using format::Fields;

using Reference = std::unique_ptr<PyObject, decltype(&Py_DecRef)>;

[[noreturn]] void pass_on_error() { throw std::runtime_error("a call into Python failed"); }

Reference owned(PyObject* result) {
    if (!result) pass_on_error();
    return {result, Py_DecRef};
}

// JSON can spell a lone surrogate, which UTF-8 cannot.
std::string text_of(PyObject* string) {
    const Reference bytes = owned(PyUnicode_AsEncodedString(string, "utf-8", "replace"));
    return {PyBytes_AsString(bytes.get()), size_t(PyBytes_Size(bytes.get()))};
}

Fields::Value value_of(PyObject* object) {
    if (PyBool_Check(object)) return object == Py_True;
    if (PyFloat_Check(object)) return PyFloat_AsDouble(object);
    if (PyUnicode_Check(object)) return text_of(object);
    if (PyDict_Check(object)) return Fields::Other{"{...}"};
    if (PyList_Check(object)) return Fields::Other{"[...]"};
    if (!PyLong_Check(object)) return Fields::Other{"null"};
    int overflow = 0;
    const int64_t number = PyLong_AsLongLongAndOverflow(object, &overflow);
    if (overflow) return Fields::Other{"a number beyond 64 bits"};
    return number;
}

struct ToPython {
    PyObject* operator()(const Fields::Other&) const { return Py_BuildValue(""); }
    PyObject* operator()(bool flag) const { return PyBool_FromLong(flag); }
    PyObject* operator()(int64_t number) const { return PyLong_FromLongLong(number); }
    PyObject* operator()(double number) const { return PyFloat_FromDouble(number); }
    PyObject* operator()(const std::string& text) const {
        return PyUnicode_FromString(text.c_str());
    }
};

Reference call(const std::shared_ptr<const void>& function, const Reference& argument) {
    auto* const callable = static_cast<PyObject*>(const_cast<void*>(function.get()));
    return owned(PyObject_CallFunctionObjArgs(callable, argument.get(), nullptr));
}

}  // namespace

uint64_t format::checksum(const void* data, size_t size) {
    constexpr int kReadOnly = 0x100;  // PyBUF_READ, which Python 3.10's stable ABI does not name
    const Gil gil;
    if (PyErr_CheckSignals() != 0) pass_on_error();  // so Ctrl-C stops a long read or write
    const Reference module = owned(PyImport_ImportModule("xxhash"));
    char* const start = static_cast<char*>(const_cast<void*>(data));
    const Reference view = owned(PyMemoryView_FromMemory(start, Py_ssize_t(size), kReadOnly));
    const Reference digest =
        owned(PyObject_CallMethod(module.get(), "xxh3_64_intdigest", "(O)", view.get()));
    return PyLong_AsUnsignedLongLong(digest.get());
}

Fields fields_from_python(PyObject* dict) {
    Fields fields;
    PyObject *name, *value;
    Py_ssize_t position = 0;
    while (PyDict_Check(dict) && PyDict_Next(dict, &position, &name, &value))
        fields.set(text_of(name), value_of(value));
    return fields;
}

std::vector<Fields> field_list_from_python(PyObject* list) {
    const Py_ssize_t size = PyList_Size(list);
    if (size < 0) pass_on_error();
    std::vector<Fields> result;
    for (Py_ssize_t i = 0; i < size; ++i)
        result.push_back(fields_from_python(PyList_GetItem(list, i)));
    return result;
}

PyObject* to_python(const Fields& fields) {
    Reference dict = owned(PyDict_New());
    for (const auto& [name, value] : fields.items()) {
        const Reference item = owned(std::visit(ToPython(), value));
        if (PyDict_SetItemString(dict.get(), name.c_str(), item.get()) != 0) pass_on_error();
    }
    return dict.release();
}

PyObject* to_python(const std::vector<Fields>& list) {
    Reference result = owned(PyList_New(0));
    for (const Fields& fields : list)
        if (PyList_Append(result.get(), owned(to_python(fields)).get()) != 0) pass_on_error();
    return result.release();
}

// Bytes are copied both ways: a traceback could keep a view of our memory after that is freed.
format::Read read_from_python(PyObject* read) {
    return [function = hold_python_object(read)](void* out, size_t size) {
        const Gil gil;
        const Reference bytes = call(function, owned(PyLong_FromSize_t(size)));
        const char* const data = PyBytes_AsString(bytes.get());
        if (!data) pass_on_error();
        const size_t count = std::min(size, size_t(PyBytes_Size(bytes.get())));
        std::memcpy(out, data, count);
        return count;
    };
}

format::Write write_from_python(PyObject* write) {
    return [function = hold_python_object(write)](const void* data, size_t size) {
        const Gil gil;
        const auto* const start = static_cast<const char*>(data);
        call(function, owned(PyBytes_FromStringAndSize(start, Py_ssize_t(size))));
    };
}

format::Emit emit_from_python(PyObject* emit) {
    return [function = hold_python_object(emit)](const format::Write& write) {
        const Gil gil;
        call(function, owned(PyLong_FromVoidPtr(const_cast<format::Write*>(&write))));
    };
}

void write_to_sink(const void* sink, const void* data, size_t size) {
    (*static_cast<const format::Write*>(sink))(data, size);
}

}  // namespace vlq
