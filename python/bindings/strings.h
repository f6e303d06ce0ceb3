// The string ids of a search's results, as Python objects.
#pragma once

#include <Python.h>

#include <cstddef>
#include <cstdint>

namespace vlq {

// Label `first` + i stands for the UTF-8 text from offset i to offset i + 1, for i below `count`.
// The offsets are uint64, unaligned and unchecked, as they may be mapped from a file.
//
// Given a list of labels, it returns a list of their strings, with None for a label that has none.
// The caller holds the GIL. On failure it returns null, with a Python error set.
PyObject* strings_of_labels(PyObject* labels, int64_t first, size_t count, const uint8_t* offsets,
                            const uint8_t* text, size_t text_bytes);

}  // namespace vlq
