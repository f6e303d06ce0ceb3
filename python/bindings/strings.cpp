#include "python/bindings/strings.h"

#include <algorithm>
#include <cstring>

namespace vlq {

// Each string costs two reads from anywhere in memory. Those of a group are started together, so
// that their waits overlap.
PyObject* strings_of_labels(PyObject* labels, int64_t first, size_t count, const uint8_t* offsets,
                            const uint8_t* text, size_t text_bytes) {
    constexpr Py_ssize_t kGroup = 16;
    const Py_ssize_t n = PyList_Size(labels);
    PyObject* const strings = n < 0 ? nullptr : PyList_New(n);
    if (!strings) return nullptr;

    for (Py_ssize_t begin = 0; begin < n; begin += kGroup) {
        const Py_ssize_t size = std::min(kGroup, n - begin);
        uint64_t places[kGroup];
        for (Py_ssize_t i = 0; i < size; ++i) {
            const int64_t label = PyLong_AsLongLong(PyList_GetItem(labels, begin + i));
            places[i] = uint64_t(label) - uint64_t(first);
            if (places[i] < count) __builtin_prefetch(offsets + places[i] * sizeof(uint64_t));
        }
        uint64_t bounds[kGroup][2] = {};
        for (Py_ssize_t i = 0; i < size; ++i) {
            if (places[i] >= count) continue;
            std::memcpy(bounds[i], offsets + places[i] * sizeof(uint64_t), sizeof bounds[i]);
            if (bounds[i][0] < text_bytes) __builtin_prefetch(text + bounds[i][0]);
        }
        for (Py_ssize_t i = 0; i < size && !PyErr_Occurred(); ++i) {
            const auto [start, stop] = bounds[i];
            PyObject* string = Py_None;
            if (start < stop && stop <= text_bytes)
                string = PyUnicode_DecodeUTF8(reinterpret_cast<const char*>(text + start),
                                              Py_ssize_t(stop - start), "replace");
            else
                Py_IncRef(string);
            PyList_SetItem(strings, begin + i, string);
        }
        if (PyErr_Occurred()) {
            Py_DecRef(strings);
            return nullptr;
        }
    }
    return strings;
}

}  // namespace vlq
