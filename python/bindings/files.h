// What format/ takes and gives, as Python's objects. These need the GIL, and the functions that
// they return take it. Where Python raises, they throw and leave its error set.
#pragma once

#include <Python.h>

#include "format/reader.h"
#include "format/writer.h"

namespace vlq {

format::Fields fields_from_python(PyObject* dict);  // none for any other object
std::vector<format::Fields> field_list_from_python(PyObject* list);
PyObject* to_python(const format::Fields& fields);
PyObject* to_python(const std::vector<format::Fields>& list);

format::Read read_from_python(PyObject* read);     // read(size) returns bytes
format::Write write_from_python(PyObject* write);  // write(bytes)
format::Emit emit_from_python(PyObject* emit);     // emit(sink), for write_to_sink

void write_to_sink(const void* sink, const void* data, size_t size);  // needs no GIL

}  // namespace vlq
