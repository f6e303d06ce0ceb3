// Index files. These are called like Faiss's, to which they pass any index without VLQ in it.
// Their errors are FaissExceptions that name the file and the cause.
#pragma once

#include <faiss/index_io.h>
#include <faiss_vlq/IndexIVFVLQ.h>

namespace faiss_vlq {

// The caller owns the result. faiss::IO_FLAG_MMAP leaves the vectors in the file.
FAISS_VLQ_API faiss::Index* read_index(const char* path, int io_flags = 0);
FAISS_VLQ_API faiss::Index* read_index(FILE* file, int io_flags = 0);
FAISS_VLQ_API faiss::Index* read_index(faiss::IOReader* reader, int io_flags = 0);

// A named file is written aside and renamed, so a failure leaves the old one.
FAISS_VLQ_API void write_index(const faiss::Index* index, const char* path, int io_flags = 0);
FAISS_VLQ_API void write_index(const faiss::Index* index, FILE* file, int io_flags = 0);
FAISS_VLQ_API void write_index(const faiss::Index* index, faiss::IOWriter* writer,
                               int io_flags = 0);

}  // namespace faiss_vlq
